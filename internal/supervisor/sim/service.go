package sim

import (
	"slices"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// serviceOf lists a task and those that stand in for it: the other members of
// its exclusive group, those that share its work, and its spares.
func serviceOf(state *supervisor.State, task *supervisor.Task) []*supervisor.Task {
	members := []*supervisor.Task{task}
	if task.Exclusive != "" {
		members = state.TasksOf(rcode.Entity{Kind: rcode.GroupKind, Name: task.Exclusive})
	}
	for _, other := range state.AllTasks() {
		if !slices.Contains(members, other) && sharesWork(state, task, other) {
			members = append(members, other)
		}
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

// sharesWork is true of versions of one block, and of members of one group that run the same program.
func sharesWork(state *supervisor.State, a, b *supervisor.Task) bool {
	return sameProgram(a, b) && sameGroup(state, a, b) || slices.ContainsFunc(state.Program().Blocks, func(block rcode.Block) bool {
		has := func(task *supervisor.Task) bool {
			return slices.ContainsFunc(block.Versions, func(v rcode.Version) bool { return v.Task == task.Name })
		}
		return has(a) && has(b)
	})
}

func sameProgram(a, b *supervisor.Task) bool {
	return a.Spec.Process.Unit == b.Spec.Process.Unit && slices.Equal(a.Spec.Process.Command, b.Spec.Process.Command)
}

// sameGroup leaves out the copies of an EVERY NODE task, each of which serves its own host.
func sameGroup(state *supervisor.State, a, b *supervisor.Task) bool {
	return !a.Spec.EveryNode && slices.ContainsFunc(state.AllGroups(), func(g *supervisor.Group) bool {
		return slices.Contains(g.Members, a.Name) && slices.Contains(g.Members, b.Name)
	})
}

// standsIn is true of a spare that runs the same program as a task, shares a
// group with it, or is started by a rule that looks at it or stops it.
func standsIn(state *supervisor.State, spare, task *supervisor.Task) bool {
	if sameProgram(spare, task) || sameGroup(state, spare, task) {
		return true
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
