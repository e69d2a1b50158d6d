package sim

import (
	"errors"
	"slices"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// ChangeKind is a sort of thing that a new policy does.
type ChangeKind string

// The kinds of change.
const (
	ChangeStart   ChangeKind = "start"
	ChangeStop    ChangeKind = "stop"
	ChangeRestart ChangeKind = "restart"
	// ChangeRelease gives a unit back to systemd as it is.
	ChangeRelease ChangeKind = "release"
	// ChangeFire is a branch that fires, and ChangeOther is each of its actions.
	ChangeFire  ChangeKind = "fire"
	ChangeOther ChangeKind = "other"
)

// Change is one thing that a new policy would do.
type Change struct {
	Kind  ChangeKind     `json:"kind"`
	About rcode.Entity   `json:"about,omitzero"`
	Node  string         `json:"node,omitempty"`
	Text  string         `json:"text"`
	Rule  rcode.Position `json:"rule,omitzero"`
}

// Plan says what would happen at once if program became the policy and every
// action succeeded: first to each task, then in the rules. What would happen
// anyway is left out. The state is not changed.
func Plan(state *supervisor.State, program *rcode.Program) ([]Change, error) {
	code, err := encode(program)
	if err != nil {
		return nil, err
	}
	s := &shadow{State: state.Clone(), at: state.Now, onApply: func(supervisor.Result) {}, unsettled: namesOf(state.AllTasks())}
	s.settle(nil)
	before := s.Clone()
	var entries []supervisor.Entry
	s.onApply = func(result supervisor.Result) { entries = append(entries, result.Entries...) }
	if !s.adopt(code) {
		return nil, errors.New("the log knows of no voter yet; try again when the agent has started")
	}
	departures := slices.Clone(s.Departures)
	s.settle(nil)

	changes := []Change{}
	for _, d := range departures {
		if _, already := before.Departure(d.Node, d.Name); !already {
			changes = append(changes, departureChange(d, before.Tasks[d.Name], s.Tasks[d.Name] != nil)...)
		}
	}
	for _, task := range s.AllTasks() {
		old := before.Tasks[task.Name]
		if slices.ContainsFunc(departures, func(d supervisor.Departure) bool { return old != nil && d.Name == old.Name && d.Node == old.Node }) {
			old = nil
		}
		if kind, text := taskChange(old, task); kind != "" {
			if state, reason := s.Condition(task, s.at); kind != ChangeStop && (state == supervisor.TaskWaiting || state == supervisor.TaskUnknown) {
				text += "; for now " + reason
			}
			changes = append(changes, Change{Kind: kind, About: taskEntity(task.Name), Node: task.Node, Text: text})
		}
	}
	for _, e := range entries {
		switch {
		case e.Kind == supervisor.EntryRule:
			changes = append(changes, Change{Kind: ChangeFire, About: e.About, Text: e.Text, Rule: e.Rule})
		case e.Rule.Line != 0:
			changes = append(changes, Change{Kind: ChangeOther, About: e.About, Text: logPrefix(e) + e.Text, Rule: e.Rule})
		}
	}
	return changes, nil
}

func logPrefix(e supervisor.Entry) string {
	if e.Kind == supervisor.EntryLog {
		return "LOG: "
	}
	return ""
}

func taskEntity(name string) rcode.Entity { return rcode.Entity{Kind: rcode.TaskKind, Name: name} }

func departureChange(d supervisor.Departure, old *supervisor.Task, stays bool) []Change {
	change := Change{Kind: ChangeStop, About: taskEntity(d.Name), Node: d.Node, Text: "it is no longer in the policy"}
	if stays {
		change.Text = "it has another node or unit"
	}
	switch {
	case d.Process.Unit != "" && d.Exclusive == "":
		change.Kind, change.Text = ChangeRelease, change.Text+"; "+d.Process.Unit+" goes back to systemd as it is"
	case old == nil || !old.Live():
		return nil
	}
	return []Change{change}
}

func taskChange(old, task *supervisor.Task) (ChangeKind, string) {
	active := func(task *supervisor.Task) bool { return task.Live() && !task.Instance.Doomed || task.Due }
	switch {
	case old == nil && !active(task):
		return "", ""
	case old == nil && task.Spec.Process.Unit != "":
		return ChangeStart, "it is new; if " + task.Spec.Process.Unit + " runs already, it is adopted"
	case old == nil:
		return ChangeStart, "it is new"
	case active(old) && !active(task):
		return ChangeStop, "it is no longer to run"
	case !active(task):
		return "", ""
	case !active(old) || !old.Live() && task.Live() || old.Instance.Frozen && task.Goal == supervisor.GoalRun:
		return ChangeStart, "it is to run now"
	case old.Live() && (old.Instance.ID != task.Instance.ID || task.Instance.Doomed && !old.Instance.Doomed):
		return ChangeRestart, "its declaration changes, or a rule asks for it"
	}
	return "", ""
}
