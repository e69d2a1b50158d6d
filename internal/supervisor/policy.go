package supervisor

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Policy is the stored form of the policy in force. It is replaced, never changed.
type Policy struct {
	Revision uint64            `json:"revision"`
	Files    map[string][]byte `json:"files,omitempty"`
	Code     []byte            `json:"code,omitempty"`
	// Node is where the revision was made.
	Node string    `json:"node,omitempty"`
	Time time.Time `json:"time,omitzero"`
}

// Directory is a host's account of its policy directory.
type Directory struct {
	// Files are those that the host has dealt with. One that differs from its
	// entry here is an edit, which the host offers to the cluster.
	Files map[string]FileVersion `json:"files,omitempty"`
	// Rejected says why its edits were not taken, as file:line:column: message.
	Rejected []string `json:"rejected,omitempty"`
}

// FileVersion identifies one state of a policy file.
type FileVersion struct {
	Digest string `json:"digest"`
	// Modified lets `touch` offer a file again.
	Modified int64 `json:"modified,omitempty"`
}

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

func (d DirectoryReport) apply(t *turn) {
	if d.Directory.size() > maxDirectoryBytes {
		return
	}
	node := t.Nodes[t.event.Node]
	if rejected := d.Directory.Rejected; len(rejected) > 0 && !slices.Equal(rejected, node.Directory.Rejected) {
		t.note(EntryPolicy, nodeEntity(node.Name), "policy rejected: "+bounded(rejected[0]))
	}
	node.Directory = d.Directory
}

// maxDirectoryBytes bounds a report. That of the largest policy fits.
const maxDirectoryBytes = 1 << 20

func (d Directory) size() int {
	const overhead = 64
	size := 0
	for name, version := range d.Files {
		size += overhead + len(name) + len(version.Digest)
	}
	for _, text := range d.Rejected {
		size += overhead + len(text)
	}
	return size
}

func (p PolicyChange) apply(t *turn) {
	if !t.event.Voter || p.Base != t.Policy.Revision {
		return
	}
	program, err := rcode.Decode(p.Code)
	if err == nil {
		err = program.Deployable()
	}
	if err != nil {
		t.note(EntryFailure, nodeEntity(t.event.Node), "policy refused: "+err.Error())
		return
	}
	t.Nodes[t.event.Node].Directory = p.Directory
	t.Policy = Policy{Revision: p.Base + 1, Files: p.Files, Code: p.Code, Node: t.event.Node, Time: t.event.Wall}
	t.program = program
	t.Cluster.LongestTimeout = max(t.Cluster.LongestTimeout, program.NodeTimeout)
	t.note(EntryPolicy, rcode.Entity{}, fmt.Sprintf("policy revision %d, from %s", t.Policy.Revision, t.event.Node))
	t.layOut(t.event.Node)

	for id, memory := range t.Sections {
		// Any of the rules that fed each other may be the one that was mended.
		if memory.CutOff = false; t.index.sections[id] == nil {
			delete(t.Sections, id)
		}
	}
	for _, task := range t.index.tasks {
		if task.AnsweredBy != "" && t.index.sections[task.AnsweredBy] == nil {
			task.AnsweredBy = ""
			t.leaveToDefault(task)
		}
	}
	for _, r := range inNameOrder(t.Runs) {
		if t.index.sections[r.Section] == nil {
			t.abandon(r)
		}
	}
}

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
