package sim

import (
	"maps"
	"slices"
	"strings"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Difference is an event that another policy would have answered differently.
type Difference struct {
	Trigger supervisor.Entry `json:"trigger"`
	// Did lists the actions that were taken, and Would those of the other policy.
	Did   []supervisor.Entry `json:"did"`
	Would []supervisor.Entry `json:"would"`
}

// Replayer follows the stored events under the real policies and under another.
//
// The other policy meets the same faults, phases, commands and losses of hosts.
// Where it acts as the real one did, it has the same outcome; anything else
// that it does succeeds at once. A fault strikes it only if it has that task
// running, and what the real policy did to hosts still happens.
type Replayer struct {
	actual *supervisor.State
	other  *shadow
	// code is the other policy until it is in force.
	code []byte
	// answers holds, by real event, what came of it.
	answers map[uint64]*Difference
}

// NewReplayer begins at a state, which it does not change.
func NewReplayer(start *supervisor.State, program *rcode.Program) (*Replayer, error) {
	code, err := encode(program)
	if err != nil {
		return nil, err
	}
	r := &Replayer{actual: start.Clone(), code: code, answers: map[uint64]*Difference{}}
	r.other = &shadow{State: start.Clone(), at: start.Now, onApply: r.noteOther}
	r.adopt()
	return r, nil
}

func (r *Replayer) adopt() {
	if r.code != nil && r.other.adopt(r.code) {
		r.code = nil
		r.other.settle(r.actual)
	}
}

func (r *Replayer) noteOther(result supervisor.Result) {
	for _, e := range result.Entries {
		if answer := r.answers[e.Cause]; answer != nil && e.Kind == supervisor.EntryAction {
			answer.Would = append(answer.Would, e)
		}
	}
}

// Apply takes the next stored event.
func (r *Replayer) Apply(e supervisor.Event) {
	r.fireOwnTimers(e)
	translated, count := e, r.actual.Events
	translated.Body = r.translate(e.Body)
	result := r.actual.Apply(e)
	if r.actual.Events == count {
		return // It is a repeat.
	}
	_, isPolicy := e.Body.(supervisor.PolicyChange)
	for _, entry := range result.Entries {
		// An action with no cause of its own follows from a change of policy too.
		trigger := entry.Cause == r.actual.Events && entry.Kind != supervisor.EntryAction && !isPolicy
		if trigger && r.answers[entry.Cause] == nil && r.code == nil {
			r.answers[entry.Cause] = &Difference{Trigger: entry}
		}
		if answer := r.answers[entry.Cause]; answer != nil && entry.Kind == supervisor.EntryAction {
			answer.Did = append(answer.Did, entry)
		}
	}
	r.other.at, r.other.wall = max(r.other.at, e.At), e.Wall
	r.other.apply(translated)
	r.other.unsettled = append(r.other.unsettled, result.Tasks...)
	r.other.settle(r.actual)
	r.adopt()
}

// maxTimers bounds the work between two events, for a policy with a busy schedule.
const maxTimers = 10_000

// fireOwnTimers fires the timers before an event that no real agent has ticked for.
func (r *Replayer) fireOwnTimers(e supervisor.Event) {
	s := r.other
	for range maxTimers {
		if len(s.Timers) == 0 || s.Timers[0].At > e.At || slices.Contains(r.actual.Timers, s.Timers[0]) {
			return
		}
		s.at, s.wall = max(s.at, s.Timers[0].At), e.Wall.Add(s.Timers[0].At-e.At)
		s.post(e.Node, supervisor.Tick{})
		s.settle(r.actual)
	}
}

// translate gives a report as the other policy's agent would have made it, or
// a Tick if it is the answer to an order that only the real policy gave.
func (r *Replayer) translate(body supervisor.Body) supervisor.Body {
	switch b := body.(type) {
	case supervisor.PolicyChange:
	case supervisor.Began:
		if task := r.other.Tasks[b.Task]; task != nil && (task.Order.Op == supervisor.OpStart || !task.Live() && !r.ordered(b.Task, supervisor.OpStart)) {
			return b
		}
	case supervisor.Answered:
		switch task := r.other.Tasks[b.Task]; {
		case task == nil:
		case b.Op == supervisor.OpStart && b.Failure != "" && task.Live():
			// The other policy's start was only assumed to succeed, and would have failed too.
			return supervisor.Ended{Task: b.Task, Instance: task.Instance.ID, How: supervisor.EndedByFault, Type: rcode.StartError, Detail: b.Failure}
		case task.Order.Op == b.Op || !r.ordered(b.Task, b.Op):
			return b
		}
	case supervisor.Ended:
		if b.Instance = r.counterpart(b.Task, b.Instance); b.Instance != "" && (r.other.Tasks[b.Task].Instance.Doomed || !r.actual.Tasks[b.Task].Instance.Doomed) {
			return b
		}
	case supervisor.Progressed:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.Detected:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.Recovered:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.Inject:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.DrillEnded:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.Judged:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	case supervisor.PhaseSet:
		b.Instance = r.counterpart(b.Task, b.Instance)
		return b
	default:
		return body
	}
	return supervisor.Tick{}
}

func (r *Replayer) ordered(name string, op supervisor.Op) bool {
	return r.actual.Tasks[name] != nil && r.actual.Tasks[name].Order.Op == op
}

// counterpart is the instance that the other policy has in the place of a real one, if any.
func (r *Replayer) counterpart(name, instance string) string {
	if actual, other := r.actual.Tasks[name], r.other.Tasks[name]; actual != nil && other != nil && actual.Instance.ID == instance {
		return other.Instance.ID
	}
	return ""
}

// Compared is the number of events so far that either policy has acted on.
func (r *Replayer) Compared() (count int) {
	for _, answer := range r.answers {
		if len(answer.Did)+len(answer.Would) > 0 {
			count++
		}
	}
	return count
}

// Differences lists, oldest first, the events that the two policies have answered differently so far.
func (r *Replayer) Differences() []Difference {
	differences := []Difference{}
	for _, event := range slices.Sorted(maps.Keys(r.answers)) {
		if answer := r.answers[event]; !slices.Equal(deeds(answer.Did), deeds(answer.Would)) {
			differences = append(differences, *answer)
		}
	}
	return differences
}

// deeds reduces actions to what they do, however a policy spells them: a
// restart is the same by default as by a rule.
func deeds(actions []supervisor.Entry) []string {
	var all []string
	for _, e := range actions {
		text, _, _ := strings.Cut(strings.TrimPrefix(strings.ToLower(e.Text), "default action: "), ":")
		switch verb, rest, _ := strings.Cut(text, " "); verb {
		case "let":
		case "call", "pause", "move":
			all = append(all, text)
		case "send":
			value, _, _ := strings.Cut(rest, " ")
			all = append(all, verb+" "+value+" "+e.About.Name)
		default:
			all = append(all, verb+" "+e.About.Name)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}
