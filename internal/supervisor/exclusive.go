package supervisor

import (
	"fmt"
	"net/netip"
	"slices"

	"rel/internal/ariel/rcode"
)

// Group is a set of tasks. Of an exclusive group only the holder may run, and
// it starts only when no rival can be running.
type Group struct {
	Name      string       `json:"name"`
	Members   []string     `json:"members"`
	Exclusive bool         `json:"exclusive,omitempty"`
	Address   netip.Prefix `json:"address,omitzero"`
	Holder    string       `json:"holder,omitempty"`
	// ReservedBy is a run that is going to choose the holder itself.
	ReservedBy string `json:"reserved_by,omitempty"`
}

// rival says what might still be running in the group, other than task.
func (s *State) rival(g *Group, task *Task) string {
	for _, name := range g.Members {
		other := s.Tasks[name]
		node := s.Nodes[other.Node]
		switch {
		case other == task:
		case !other.quiet():
			return fmt.Sprintf("%s on %s has not stopped yet", other.Name, node.Name)
		case node.Unfenced:
			return fmt.Sprintf("node %s is not fenced yet", node.Name)
		case node.Up && !other.Surveyed:
			return fmt.Sprintf("node %s has not yet said whether %s runs", node.Name, other.Name)
		}
	}
	for _, d := range s.Departures {
		if node := s.Nodes[d.Node]; d.Exclusive == g.Name && (node.Up || node.Unfenced) {
			return fmt.Sprintf("%s on %s has not stopped yet", d.Name, d.Node)
		}
	}
	return ""
}

// appoint makes task the holder, and has the one before stand down.
func (t *turn) appoint(g *Group, task *Task) {
	old := t.Tasks[g.Holder]
	g.Holder = task.Name
	if old != nil && old != task && old.Goal != GoalStopped {
		old.Cause = t.cause
		t.setGoal(old, GoalStandby)
	}
}

// elect sees that an exclusive group has a holder that can run.
func (t *turn) elect(g *Group) {
	holder := t.Tasks[g.Holder]
	if holder != nil && holder.Goal == GoalRun {
		t.dueTasks.add(holder)
	}
	if t.Runs[g.ReservedBy] != nil {
		return
	}
	switch {
	case holder == nil:
		if t.surveyed(g) && !t.withholds(groupEntity(g.Name)) {
			t.failOver(g, "")
		}
	case t.withholds(taskEntity(holder.Name)):
		if !holder.Neglected && t.Nodes[holder.Node].unavailable() != "" {
			holder.Neglected = true
			t.note(EntryWithheld, groupEntity(g.Name), "failover withheld: maintenance")
		}
	case holder.Goal != GoalRun:
		t.failOver(g, "it was stopped")
	case t.Nodes[holder.Node].unavailable() != "":
		t.failOver(g, t.Nodes[holder.Node].unavailable())
	case t.WantsIsolation(holder):
		t.failOver(g, "it is isolated")
	}
}

func (s *State) surveyed(g *Group) bool {
	return !slices.ContainsFunc(g.Members, func(name string) bool {
		return !s.Tasks[name].Surveyed && s.Nodes[s.Tasks[name].Node].Up
	})
}

// failOver moves the group to its next member, and reports whether there is one.
func (t *turn) failOver(g *Group, why string) bool {
	next := t.successor(g)
	if next == nil {
		return false
	}
	text := fmt.Sprintf("start %s on %s", next.Name, next.Node)
	if old := t.Tasks[g.Holder]; old != nil {
		text = fmt.Sprintf("move from %s to %s on %s: %s", old.Name, next.Name, next.Node, why)
	}
	t.note(EntryAction, groupEntity(g.Name), text)
	next.Cause, next.Depth = t.cause, t.depth
	t.start(next)
	return true
}

// successor is the first healthy member after the holder. Failing that it is
// the first faulty one, so that the group keeps trying.
func (s *State) successor(g *Group) *Task {
	var faulty *Task
	after := slices.Index(g.Members, g.Holder) + 1
	for i := range g.Members {
		task := s.Tasks[g.Members[(after+i)%len(g.Members)]]
		switch {
		case task.Goal != GoalStandby || task.Spec.Standby != "" || s.WantsIsolation(task):
		case s.Nodes[task.Node].unavailable() != "" || s.withholds(taskEntity(task.Name)):
		case !task.Health.Faulty():
			return task
		case faulty == nil:
			faulty = task
		}
	}
	return faulty
}

// startGroup lets an exclusive group's stopped members stand by again.
func (t *turn) startGroup(g *Group) {
	holder := t.Tasks[g.Holder]
	for _, task := range t.TasksOf(groupEntity(g.Name)) {
		if task != holder && task.Goal == GoalStopped {
			t.setGoal(task, GoalStandby)
		}
	}
	if holder != nil {
		t.start(holder)
	}
}

// reserve keeps a group from choosing a holder while a run has a start of one
// of its members still to come.
func (t *turn) reserve(r *run) {
	for _, later := range r.Steps[r.Next:] {
		if t.action(r, later).Verb != rcode.Start {
			continue
		}
		for _, aim := range later.Aims {
			if task := t.Tasks[aim.Name]; aim.Kind == rcode.TaskKind && task != nil && task.Exclusive != "" {
				t.Groups[task.Exclusive].ReservedBy = r.ID
				r.Reserved = append(r.Reserved, task.Exclusive)
			}
		}
	}
}

// reconsiderGroups has the exclusive groups that a node may have held up look
// again at who can run.
func (t *turn) reconsiderGroups(node *Node) {
	for _, task := range t.index.tasksOn[node.Name] {
		if task.Exclusive != "" {
			t.dueGroups.add(t.Groups[task.Exclusive])
		}
	}
	for _, d := range t.Departures {
		if g := t.Groups[d.Exclusive]; d.Node == node.Name && g != nil && g.Exclusive {
			t.dueGroups.add(g)
		}
	}
}
