package supervisor

import (
	"slices"

	"rel/internal/ariel/rcode"
)

// Departure is a task that the policy no longer has in that form on that
// node, and that its agent is to let go.
type Departure struct {
	Name    string        `json:"name"`
	Node    string        `json:"node"`
	Process rcode.Process `json:"process"`
	// Exclusive names the group, if the task must stop because the group goes on.
	Exclusive string `json:"exclusive,omitempty"`
	// Cause is the event that dropped it.
	Cause uint64 `json:"cause,omitempty"`
}

func (t *turn) depart(task *Task) {
	t.setTaskTimer(task, 0)
	t.wakeRuns(&task.Waiters)
	delete(t.Tasks, task.Name)
	t.changed.add(task.Name)
	if !t.Nodes[task.Node].Member || task.Spec.PerRequest {
		return
	}
	d := Departure{Name: task.Name, Node: task.Node, Process: task.Spec.Process, Cause: t.cause}
	if g := t.Groups[task.Exclusive]; g != nil && g.Exclusive {
		if !task.quiet() || !task.Surveyed {
			d.Exclusive = g.Name
		}
		if g.Holder == task.Name {
			g.Holder = ""
		}
	}
	text := "dropped from the policy: stop"
	if d.Process.Unit != "" && d.Exclusive == "" {
		text = "dropped from the policy: " + d.Process.Unit + " goes back to systemd"
	}
	t.note(EntryAction, taskEntity(task.Name), text)
	// An agent takes charge of a task only after the one before has gone, so
	// if a departure is pending, this task never ran.
	if _, pending := t.Departure(task.Node, task.Name); !pending {
		t.Departures = append(t.Departures, d)
	}
}

// Departure finds the task of that name that a node is to let go.
func (s *State) Departure(node, name string) (Departure, bool) {
	for _, d := range s.Departures {
		if d.Node == node && d.Name == name {
			return d, true
		}
	}
	return Departure{}, false
}

func (r Released) apply(t *turn) {
	d, pending := t.Departure(t.event.Node, r.Task)
	if !pending {
		return
	}
	t.Departures = slices.DeleteFunc(t.Departures, func(other Departure) bool { return other.Node == d.Node && other.Name == d.Name })
	t.cause = d.Cause
	t.note(EntryOutcome, taskEntity(d.Name), "released")
	t.changed.add(d.Name)
	if g := t.Groups[d.Exclusive]; g != nil && g.Exclusive {
		t.dueGroups.add(g)
	}
}
