package supervisor

import (
	"maps"
	"slices"
)

// Clone returns a state that can be advanced without changing s. The two share
// what is only ever replaced as a whole, such as the policy and a task's Spec.
func (s *State) Clone() *State {
	c := *s
	c.Cluster.Former = slices.Clone(s.Cluster.Former)
	c.Nodes, c.index.nodes = cloneInOrder(s.index.nodes, func(n *Node) string { return n.Name }, (*Node).detach)
	c.Tasks, c.index.tasks = cloneInOrder(s.index.tasks, func(task *Task) string { return task.Name }, (*Task).detach)
	c.Groups, c.index.groups = cloneInOrder(s.index.groups, func(g *Group) string { return g.Name }, func(*Group) {})
	c.Variables = maps.Clone(s.Variables)
	c.Sections = cloneEach(s.Sections, (*sectionMemory).detach)
	c.Runs = cloneEach(s.Runs, (*run).detach)
	c.Jobs = slices.Clone(s.Jobs)
	for i, job := range c.Jobs {
		c.Jobs[i] = new(*job)
	}
	c.Departures, c.Maintenance, c.Timers = slices.Clone(s.Departures), slices.Clone(s.Maintenance), slices.Clone(s.Timers)
	c.Masking.detach()

	c.linkIndex()
	c.index.satisfying = maps.Clone(s.index.satisfying)
	for q, places := range c.index.satisfying {
		c.index.satisfying[q] = slices.Clone(places)
	}
	return &c
}

// Alone returns a clone for a host that cannot reach the log. Its rules pass
// over every step but those on that host's own, non-exclusive tasks; the rest
// are taken when the host's events reach the log.
func (s *State) Alone(node string) *State {
	clone := s.Clone()
	clone.alone = node
	return clone
}

func cloneInOrder[T any](list []*T, name func(*T) string, detach func(*T)) (byName map[string]*T, inOrder []*T) {
	byName, inOrder = make(map[string]*T, len(list)), make([]*T, len(list))
	for i, original := range list {
		copied := new(*original)
		detach(copied)
		byName[name(copied)], inOrder[i] = copied, copied
	}
	return byName, inOrder
}

func cloneEach[T any](originals map[string]*T, detach func(*T)) map[string]*T {
	copies := make(map[string]*T, len(originals))
	for key, original := range originals {
		copies[key] = new(*original)
		detach(copies[key])
	}
	return copies
}

// Each detach gives a shallow copy its own of all that Apply changes in place.

func (n *Node) detach() {
	n.RebootTimes, n.Origins = slices.Clone(n.RebootTimes), slices.Clone(n.Origins)
	n.Health.detach()
}

func (task *Task) detach() {
	task.Mailbox.Waiting, task.Waiters = slices.Clone(task.Mailbox.Waiting), slices.Clone(task.Waiters)
	task.Health.detach()
}

func (h *Health) detach() { h.Open, h.Counts = slices.Clone(h.Open), maps.Clone(h.Counts) }

func (m *sectionMemory) detach() {
	m.Branches = slices.Clone(m.Branches)
	for i := range m.Branches {
		m.Branches[i].Seen = maps.Clone(m.Branches[i].Seen)
	}
}

func (r *run) detach() {
	r.Steps = slices.Clone(r.Steps)
	for i := range r.Steps {
		r.Steps[i].Aims = slices.Clone(r.Steps[i].Aims)
	}
}

func (m *Masking) detach() {
	m.StandIns, m.Blamed = maps.Clone(m.StandIns), maps.Clone(m.Blamed)
	m.Barriers = cloneEach(m.Barriers, func(b *barrier) { b.Waiting, b.Passed = maps.Clone(b.Waiting), maps.Clone(b.Passed) })
	m.Stables = cloneEach(m.Stables, func(v *StableValue) { v.Seen = maps.Clone(v.Seen) })
}
