package sim

import (
	"fmt"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// shadow is a state that follows another policy than the real one. Its agents
// are ideal: whatever they are asked for succeeds at once.
type shadow struct {
	*supervisor.State
	// at and wall are the times of the events that it makes up.
	at   time.Duration
	wall time.Time
	// onApply sees the result of each event.
	onApply func(supervisor.Result)
	// unsettled lists the tasks that may have an order.
	unsettled []string
	madeUp    int
}

func (s *shadow) origin() string { return fmt.Sprintf("shadow-%d", s.madeUp) }

func (s *shadow) apply(e supervisor.Event) {
	result := s.Apply(e)
	s.unsettled = append(s.unsettled, result.Tasks...)
	s.onApply(result)
}

// post makes up an event. It shares the number of the one before, so that
// causes and jobs have the same names as in the real state.
func (s *shadow) post(node string, body supervisor.Body) {
	s.Events--
	s.madeUp++
	s.apply(supervisor.Event{Origin: s.origin(), Node: node, Voter: true, At: s.at, Wall: s.wall, Body: body})
}

// adopt makes a policy the one in force. It fails while there is no voter to bring it.
func (s *shadow) adopt(code []byte) bool {
	from := s.Nodes[s.Policy.Node]
	for _, node := range s.AllNodes() {
		if (from == nil || !from.Voter) && node.Voter {
			from = node
		}
	}
	if from == nil || !from.Voter {
		return false
	}
	s.post(from.Name, supervisor.PolicyChange{Base: s.Policy.Revision, Code: code})
	return true
}

func encode(program *rcode.Program) ([]byte, error) {
	if err := program.Deployable(); err != nil {
		return nil, err
	}
	return rcode.Encode(program)
}

// settle carries out the orders and jobs that are not under way in actual, which may be nil.
func (s *shadow) settle(actual *supervisor.State) {
	for s.obeyOne(actual) || s.finishOne(actual) {
	}
}

func (s *shadow) obeyOne(actual *supervisor.State) bool {
	for len(s.unsettled) > 0 {
		task := s.Tasks[s.unsettled[0]]
		s.unsettled = s.unsettled[1:]
		if task == nil || task.Order.Op == "" || !s.Nodes[task.Node].Up {
			continue
		}
		if actual == nil || actual.Tasks[task.Name] == nil || actual.Tasks[task.Name].Order.Op != task.Order.Op {
			s.post(task.Node, s.answer(task))
			return true
		}
	}
	return false
}

func (s *shadow) answer(task *supervisor.Task) supervisor.Body {
	switch op := task.Order.Op; {
	case op == supervisor.OpStart && !task.Cancel:
		return supervisor.Began{Task: task.Name, Instance: s.origin(), Ready: true}
	case op == supervisor.OpStop || op == supervisor.OpKill:
		return supervisor.Ended{Task: task.Name, Instance: task.Instance.ID, How: supervisor.EndedByOrder}
	default:
		return supervisor.Answered{Task: task.Name, Op: op}
	}
}

func (s *shadow) finishOne(actual *supervisor.State) bool {
	for _, d := range s.Departures {
		if s.Nodes[d.Node].Up {
			s.post(d.Node, supervisor.Released{Task: d.Name})
			return true
		}
	}
	for _, job := range s.Jobs {
		if s.Nodes[job.Node] != nil && s.Nodes[job.Node].Up && (actual == nil || actual.Job(job.ID) == nil) {
			s.post(job.Node, supervisor.JobEnded{Job: job.ID})
			return true
		}
	}
	return false
}
