package supervisor

import (
	"maps"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Cluster is what the log says of the hosts as a whole. Leases rest on it.
type Cluster struct {
	Lineage string `json:"lineage,omitempty"`
	Version uint64 `json:"version,omitempty"`
	// Epoch counts the changes of Voters. Former holds the earlier sets on
	// which a lease may still rest.
	Epoch  uint64     `json:"epoch,omitempty"`
	Voters []string   `json:"voters,omitempty"`
	Former [][]string `json:"former,omitempty"`
	// LongestTimeout is the longest node time-out that was ever asked for.
	LongestTimeout time.Duration `json:"longest_timeout,omitempty"`
}

// Members is the number of hosts.
func (s *State) Members() int { return s.index.members }

// admit makes a voter that says hello, or brings the membership, a member.
// Other strangers' events are passed over: those of a host that has been
// removed, or that is not listed yet and will try again.
func (t *turn) admit() bool {
	m, isMembership := t.event.Body.(Membership)
	_, isHello := t.event.Body.(Hello)
	if !t.event.Voter || !isHello && (!isMembership || !t.supersedes(m)) {
		return false
	}
	node := t.declareNode(t.event.Node)
	node.accept(t.event)
	node.Member, node.Voter = true, true
	t.layOut(node.Name)
	return true
}

func (s *State) supersedes(m Membership) bool {
	return m.Lineage != s.Cluster.Lineage || m.Version >= s.Cluster.Version
}

func (m Membership) apply(t *turn) {
	if _, listed := m.Voters[t.event.Node]; !t.event.Voter || !listed || !t.supersedes(m) {
		return
	}
	// A new lineage is the operator's word that the hosts of the old one are gone.
	fresh := m.Lineage != t.Cluster.Lineage
	t.Cluster.Lineage, t.Cluster.Version = m.Lineage, m.Version
	for _, node := range t.index.nodes {
		switch _, stays := m.Voters[node.Name]; {
		case stays || !node.Member:
		case fresh || !node.Up || node.Term == 0:
			t.expel(node)
		default:
			node.Removed, node.Leaving, node.Voter = true, true, false
		}
	}
	var voters []string
	for _, name := range slices.Sorted(maps.Keys(m.Voters)) {
		t.enrol(t.declareNode(name), m.Voters[name])
		if m.Voters[name] {
			voters = append(voters, name)
		}
	}
	t.setVoters(voters, fresh)
	t.layOut(t.event.Node)
	if len(m.Voters) == 1 {
		t.nodeUp(t.Nodes[t.event.Node])
		t.touchNode(t.Nodes[t.event.Node])
	}
}

func (t *turn) enrol(node *Node, voter bool) {
	switch {
	case !node.Member && voter:
		t.note(EntryNode, nodeEntity(node.Name), "joined the cluster as a voter")
	case !node.Member:
		t.note(EntryNode, nodeEntity(node.Name), "joined the cluster")
	case voter && !node.Voter:
		t.note(EntryNode, nodeEntity(node.Name), "became a voter")
	}
	// A host that has left may be back before its last lease is known to be over.
	if node.Removed {
		node.Leaving, node.Resigning = false, false
	}
	node.Member, node.Voter, node.Removed = true, voter, false
}

func (t *turn) setVoters(voters []string, fresh bool) {
	c := &t.Cluster
	if fresh {
		c.Voters, c.Former = nil, nil
	}
	if slices.Equal(voters, c.Voters) {
		return
	}
	if len(c.Voters) > 0 {
		c.Former = append(c.Former, c.Voters)
	}
	c.Voters = voters
	c.Epoch++
}

func (v VotersSettled) apply(t *turn) {
	if t.event.Voter && v.Epoch == t.Cluster.Epoch {
		t.Cluster.Former = nil
	}
}

// Resigning says that a host is about to leave the cluster, or has given that up.
type Resigning struct {
	Withdrawn bool `json:"withdrawn,omitempty"`
}

func (r Resigning) apply(t *turn) {
	node := t.Nodes[t.event.Node]
	if node.Removed || node.Resigning != r.Withdrawn || node.Leaving != r.Withdrawn {
		return
	}
	node.Resigning, node.Leaving = !r.Withdrawn, !r.Withdrawn
	text := "leaving the cluster"
	if r.Withdrawn {
		text = "stays in the cluster"
	}
	t.note(EntryNode, nodeEntity(node.Name), text)
	t.touchNode(node)
}

// expel forgets a host whose exclusive tasks are over.
func (t *turn) expel(node *Node) {
	t.note(EntryNode, nodeEntity(node.Name), "left the cluster")
	node.Member, node.Voter, node.Up, node.Leaving, node.Removed = false, false, false, false, false
	node.Boot, node.Directory, node.Resigning = "", Directory{}, false
	node.Health.close(ofType(rcode.NodeDownError))
	t.fenced(node)
	t.reassignJobs(node)
	t.reconsiderGroups(node)
	t.Departures = slices.DeleteFunc(t.Departures, func(d Departure) bool { return d.Node == node.Name })
	for _, task := range t.index.tasksOn[node.Name] {
		task.forgetInstance()
		task.Order, task.Cancel, task.Surveyed, task.Isolated, task.Due = Order{}, false, false, false, task.wanted()
		task.Health.close(ofType(rcode.NodeDownError))
	}
	t.touchNode(node)
}
