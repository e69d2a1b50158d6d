package sim

import (
	"slices"

	"rel/ariel/rcode"
	"rel/supervisor"
)

// serviceOf lists a task and those that stand in for it: the other members of
// its exclusive group, and its spares.
func serviceOf(state *supervisor.State, task *supervisor.Task) []*supervisor.Task {
	members := []*supervisor.Task{task}
	if task.Exclusive != "" {
		members = state.TasksOf(rcode.Entity{Kind: rcode.GroupKind, Name: task.Exclusive})
	}
	// A spare may have a spare of its own.
	for i := 0; i < len(members); i++ {
		for _, spare := range state.AllTasks() {
			if spare.Spec.Standby != "" && !slices.Contains(members, spare) && standsIn(state, spare, members[i]) {
				members = append(members, spare)
			}
		}
	}
	return members
}

// standsIn is true of a spare that runs the same program as a task, shares a
// group with it, or is started by a rule that looks at it or stops it.
func standsIn(state *supervisor.State, spare, task *supervisor.Task) bool {
	a, b := spare.Spec.Process, task.Spec.Process
	if a.Unit == b.Unit && slices.Equal(a.Command, b.Command) {
		return true
	}
	for _, g := range state.AllGroups() {
		if slices.Contains(g.Members, spare.Name) && slices.Contains(g.Members, task.Name) {
			return true
		}
	}
	covers := func(target rcode.Target, task *supervisor.Task) bool {
		return target.Scope == rcode.Named && slices.Contains(state.TasksOf(rcode.Entity{Kind: target.Kind, Name: target.Name}), task)
	}
	return slices.ContainsFunc(state.Program().Sections, func(section rcode.Section) bool {
		starts := slices.ContainsFunc(section.Actions, func(a rcode.Action) bool {
			return a.Verb == rcode.Start && covers(a.Target, spare) || a.Verb == rcode.Replace && covers(a.Other, spare)
		})
		return starts && (slices.ContainsFunc(section.Atoms, func(a rcode.Atom) bool { return a.Target.Kind != rcode.NodeKind && covers(a.Target, task) }) ||
			slices.ContainsFunc(section.Actions, func(a rcode.Action) bool {
				return slices.Contains([]rcode.Verb{rcode.Stop, rcode.Kill, rcode.Isolate, rcode.Replace}, a.Verb) && covers(a.Target, task)
			}))
	})
}
