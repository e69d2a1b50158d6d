package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// BlameInterval is the least time between two errors that calls give one
// version, so that its alpha-count does not depend on how often it is called.
const BlameInterval = time.Second

// callSource marks the errors that calls raise.
const callSource = "call"

// Judged is what a caller found of a version's answer.
type Judged struct {
	Task     string `json:"task"`
	Instance string `json:"instance"`
	// Type is zero for a right answer, which closes an earlier error.
	Type   rcode.ErrorType `json:"type,omitempty"`
	Detail string          `json:"detail,omitempty"`
}

func raisedByCall(f Fault) bool { return f.Source == callSource }

// Heeds reports whether a judgement at that log time would change anything.
// Others are not worth storing. An instance has one such error open at a time.
func (s *State) Heeds(j Judged, now time.Duration) bool {
	task := s.Tasks[j.Task]
	if task == nil || task.Instance.ID != j.Instance || !task.serving() || len(s.index.blocksOf[j.Task]) == 0 {
		return false
	}
	if last, blamed := s.Masking.Blamed[j.Task]; blamed && now < max(last, task.Instance.At)+BlameInterval {
		return false
	}
	switch open := slices.ContainsFunc(task.Health.Open, raisedByCall); j.Type {
	case 0:
		// Were the error closed before its answer, the same fault could be scored again.
		return open && !s.beingAnswered(task)
	case rcode.OutvotedError, rcode.LateError, rcode.CrashError:
		return !open
	default:
		return false
	}
}

func (s *State) beingAnswered(task *Task) bool {
	for _, r := range s.Runs {
		if slices.Contains(r.Answers, task.Name) {
			return true
		}
	}
	return task.Neglected && s.withholds(taskEntity(task.Name))
}

func (j Judged) apply(t *turn) {
	task := t.Tasks[j.Task]
	if !t.Heeds(j, t.now) || !t.event.Voter && task.Node != t.event.Node {
		return
	}
	if j.Type == 0 {
		task.Health.close(raisedByCall)
		t.noteTask(EntryRecovered, task, "recovered: its answers are right again")
		t.touch(task)
		return
	}
	t.Masking.Blamed[task.Name] = t.now
	t.raise(task, Fault{Type: j.Type, Source: callSource, Detail: fmt.Sprintf("incarnation %d, %s", task.Incarnation, j.Detail)})
}

// obeyInPlace answers the order of a task that is run for each request. It has
// no process, so there is nothing for an agent to do, and no storm to back off from.
func (t *turn) obeyInPlace(task *Task) {
	defer func(event Event, cause uint64, depth int) { t.event, t.cause, t.depth = event, cause, depth }(t.event, t.cause, t.depth)
	if !t.event.Voter && t.event.Node != task.Node {
		t.event.At = t.Now
	}
	t.event.Node = task.Node
	switch op := task.Order.Op; op {
	case OpStart:
		Began{Task: task.Name, Instance: fmt.Sprintf("requests-%d", task.Incarnation+1), Ready: true}.apply(t)
	case OpStop, OpKill:
		Ended{Task: task.Name, Instance: task.Instance.ID, How: EndedByOrder}.apply(t)
		task.Delay, task.NotBefore = 0, 0
	default:
		Answered{Task: task.Name, Op: op}.apply(t)
	}
}
