package supervisor

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"rel/internal/ariel/rcode"
)

// layOut brings nodes, groups and tasks into line with the program and the
// membership. A new task that names no node is placed on home.
func (t *turn) layOut(home string) {
	t.layOutNodes()
	specs, patterns := t.expandTasks(home)
	t.layOutGroups(patterns)
	exclusive := map[string]string{}
	for name, g := range t.Groups {
		if g.Exclusive {
			for _, member := range g.Members {
				exclusive[member] = name
			}
		}
	}

	for _, task := range inNameOrder(t.Tasks) {
		spec, stays := specs[task.Name]
		if !stays || spec.Node != task.Node || spec.Process.Unit != task.Spec.Process.Unit || spec.PerRequest != task.Spec.PerRequest {
			t.depart(task)
		}
	}
	var changes []func()
	for _, name := range slices.Sorted(maps.Keys(specs)) {
		changes = append(changes, t.layOutTask(specs[name], exclusive[name]))
	}
	t.forgetUnusedNodes()
	t.reindex()
	t.layOutMasking()
	for _, change := range changes {
		change()
	}
	for _, g := range t.index.groups {
		if holder := t.Tasks[g.Holder]; holder == nil || holder.Exclusive != g.Name {
			g.Holder = ""
		}
	}
	for _, task := range t.index.tasks {
		t.touch(task)
	}
	for i := range t.program.Sections {
		t.dueSections = append(t.dueSections, i)
	}
}

func (t *turn) layOutNodes() {
	for _, node := range t.Nodes {
		node.Fence, node.Health.Alpha = nil, rcode.DefaultAlpha()
	}
	for _, spec := range t.program.Nodes {
		node := t.declareNode(spec.Name)
		node.Fence, node.Health.Alpha = spec.Fence, spec.Alpha
	}
}

func (t *turn) forgetUnusedNodes() {
	used := map[string]bool{}
	for _, spec := range t.program.Nodes {
		used[spec.Name] = true
	}
	for _, task := range t.Tasks {
		used[task.Node] = true
	}
	maps.DeleteFunc(t.Nodes, func(name string, node *Node) bool { return !node.Member && !used[name] })
}

// expandTasks gives every task its node, and each EVERY NODE pattern its tasks.
func (t *turn) expandTasks(home string) (specs map[string]rcode.Task, patterns map[string][]string) {
	specs, patterns = map[string]rcode.Task{}, map[string][]string{}
	nodes := inNameOrder(t.Nodes)
	for _, spec := range t.program.Tasks {
		if !spec.EveryNode {
			if old := t.Tasks[spec.Name]; spec.Node == "" && old != nil && t.Nodes[old.Node].Member {
				spec.Node = old.Node
			} else if spec.Node == "" {
				spec.Node = home
			}
			t.declareNode(spec.Node)
			specs[spec.Name] = spec
			continue
		}
		patterns[spec.Name] = []string{}
		for _, node := range nodes {
			if node.Member {
				copied := spec
				copied.Name, copied.Node = spec.Name+"@"+node.Name, node.Name
				specs[copied.Name] = copied
				patterns[spec.Name] = append(patterns[spec.Name], copied.Name)
			}
		}
	}
	return specs, patterns
}

func (t *turn) layOutGroups(patterns map[string][]string) {
	groups := map[string]*Group{}
	for name, members := range patterns {
		groups[name] = &Group{Name: name, Members: members}
	}
	for _, spec := range t.program.Groups {
		g := &Group{Name: spec.Name, Members: []string{}, Exclusive: spec.Exclusive, Address: spec.Address}
		for _, member := range spec.Members {
			if expanded, isPattern := patterns[member]; isPattern {
				g.Members = append(g.Members, expanded...)
			} else {
				g.Members = append(g.Members, member)
			}
		}
		if old := t.Groups[g.Name]; old != nil && g.Exclusive {
			g.Holder, g.ReservedBy = old.Holder, old.ReservedBy
		}
		groups[g.Name] = g
	}
	t.Groups = groups
}

// layOutTask stores a task's declaration. What follows from a change is
// returned, to be done once the index is whole again.
func (t *turn) layOutTask(spec rcode.Task, exclusive string) (change func()) {
	task := t.Tasks[spec.Name]
	if task == nil {
		task = &Task{Name: spec.Name, Node: spec.Node, Spec: spec, Exclusive: exclusive, Cause: t.cause}
		task.Health.Alpha, task.Goal = spec.Alpha, task.restingGoal()
		task.Due = task.wanted()
		t.Tasks[spec.Name] = task
		return func() {}
	}
	old, oldResting, oldGroup := task.Spec, task.restingGoal(), task.Exclusive
	task.Spec, task.Exclusive, task.Health.Alpha = spec, exclusive, spec.Alpha
	return func() {
		task.Health.close(func(f Fault) bool {
			return !stillWatched(spec, f) || raisedByCall(f) && len(t.index.blocksOf[task.Name]) == 0
		})
		if oldGroup != exclusive {
			t.regroup(task)
		} else if resting := task.restingGoal(); resting != oldResting && task.Goal != GoalStopped {
			task.Cause = t.cause
			t.setGoal(task, resting)
		}
		if needsNewInstance(old, spec) && task.wanted() {
			task.Cause, task.Depth, task.Hurry, task.Delay = t.cause, 0, true, 0
			t.noteTask(EntryAction, task, "restart: its declaration changed")
			task.doom()
			t.restart(task)
		}
	}
}

// regroup handles a task that has entered or left an exclusive group.
func (t *turn) regroup(task *Task) {
	task.Surveyed, task.Cause = false, t.cause
	if task.Order.Op == OpSurvey {
		task.Order = Order{}
	}
	g := t.Groups[task.Exclusive]
	switch {
	case task.Goal == GoalStopped:
	case g == nil:
		if task.Goal != GoalRun {
			t.setGoal(task, task.restingGoal())
		}
	case task.Goal == GoalRun && task.Live() && (t.Tasks[g.Holder] == nil || t.Tasks[g.Holder].Exclusive != g.Name):
		g.Holder = task.Name
	default:
		t.setGoal(task, GoalStandby)
	}
}

// needsNewInstance is true if what a task is given at its start has changed,
// of which the watchdog's period is part.
func needsNewInstance(old, spec rcode.Task) bool {
	if spec.Watchdog != nil && (old.Watchdog == nil || *old.Watchdog != *spec.Watchdog) {
		return true
	}
	a, b := old.Process, spec.Process
	if !slices.Equal(a.Command, b.Command) || !slices.Equal(a.Env, b.Env) {
		return true
	}
	a.Command, a.Env, b.Command, b.Env = nil, nil, nil, nil
	return !reflect.DeepEqual(a, b)
}

// ProbeSource names a probe in the errors that it raises.
func ProbeSource(p rcode.Probe) string {
	if p.Kind == rcode.ExecProbe {
		return bounded(fmt.Sprintf("%s %q", p.Kind, p.Command))
	}
	return bounded(fmt.Sprintf("%s %s", p.Kind, p.Address))
}

// stillWatched is false for an error whose detector is gone, and so cannot close it.
func stillWatched(spec rcode.Task, f Fault) bool {
	switch f.Type {
	case rcode.ProbeError:
		return slices.ContainsFunc(spec.Probes, func(p rcode.Probe) bool { return ProbeSource(p) == f.Source })
	case rcode.WatchdogError:
		return spec.Watchdog != nil
	default:
		return true
	}
}
