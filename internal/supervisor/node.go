package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Node is what the database knows of one host, or of a name that the policy
// gives to a host that is not there.
type Node struct {
	Name  string   `json:"name"`
	Fence []string `json:"fence,omitempty"`
	// Member is clear while no host has the name.
	Member  bool   `json:"member,omitempty"`
	Voter   bool   `json:"voter,omitempty"`
	Version string `json:"version,omitempty"`

	Up bool `json:"up,omitempty"`
	// Term numbers the node's leases, and TermOrigin is the agent that began it.
	Term       uint64 `json:"term,omitempty"`
	TermOrigin string `json:"term_origin,omitempty"`
	// RenewedAt is when that term began, by the node's own clock.
	RenewedAt time.Duration `json:"renewed_at,omitempty"`
	// LongTimeout replaces the node time-out during a planned agent restart.
	LongTimeout time.Duration `json:"long_timeout,omitempty"`
	// Leaving is set from the start of a clean shutdown until the next boot.
	Leaving bool `json:"leaving,omitempty"`
	// Resigning is set, with Leaving, on a host that is about to leave the cluster.
	Resigning bool `json:"resigning,omitempty"`
	// Removed is set on a host that is out of the cluster, until its lease has lapsed.
	Removed bool `json:"removed,omitempty"`
	// Off is set once it has been powered off by a rule, until it is back.
	Off      bool `json:"off,omitempty"`
	Isolated bool `json:"isolated,omitempty"`
	// Unfenced is set while its exclusive tasks may not start elsewhere,
	// because its fence command has not yet succeeded.
	Unfenced  bool          `json:"unfenced,omitempty"`
	FenceWake time.Duration `json:"fence_wake,omitempty"`

	// Outage is the chain that took it down, until it is back.
	Outage uint64 `json:"outage,omitempty"`

	Boot string `json:"boot,omitempty"`
	// ClockOffset is the log time at which that boot's monotonic clock read zero.
	ClockOffset time.Duration `json:"clock_offset,omitempty"`
	Reboots     int           `json:"reboots,omitempty"`
	// RebootTimes are the log times of the reboots that count against the budget.
	RebootTimes []time.Duration `json:"reboot_times,omitempty"`

	Directory Directory `json:"directory,omitzero"`
	Health    Health    `json:"health"`
	Marks     Marks     `json:"marks,omitzero"`
	// Origins holds the last count of each of the agent's latest runs.
	Origins []originCount `json:"origins,omitempty"`
}

type originCount struct {
	Origin string `json:"origin"`
	Count  uint64 `json:"count"`
}

// maxOrigins is the number of agent runs whose events can still be told from repeats.
const maxOrigins = 64

// DefaultNodeTimeout is the silence that means down, unless the policy says otherwise.
const DefaultNodeTimeout = 2 * time.Second

// longestRestart bounds the lease that a planned restart can ask for.
const longestRestart = 2 * time.Minute

// NodeTimeout is the silence after which that node is down.
func (s *State) NodeTimeout(node *Node) time.Duration {
	timeout := s.program.NodeTimeout
	if timeout == 0 {
		timeout = DefaultNodeTimeout
	}
	return max(timeout, node.LongTimeout)
}

// Applied reports whether the state includes that event of that node.
func (s *State) Applied(node, origin string, count uint64) bool {
	n := s.Nodes[node]
	return n != nil && slices.ContainsFunc(n.Origins, func(o originCount) bool { return o.Origin == origin && o.Count >= count })
}

// accept reports whether an event is new, and remembers it.
func (n *Node) accept(e Event) bool {
	if e.Count == 0 {
		return true
	}
	for i := range n.Origins {
		if seen := &n.Origins[i]; seen.Origin == e.Origin {
			if e.Count <= seen.Count {
				return false
			}
			seen.Count = e.Count
			return true
		}
	}
	if len(n.Origins) == maxOrigins {
		n.Origins = slices.Delete(n.Origins, 0, 1)
	}
	n.Origins = append(n.Origins, originCount{e.Origin, e.Count})
	return true
}

// unavailable says why no task can start on the node, if that is so.
func (n *Node) unavailable() string {
	switch {
	case !n.Member:
		return fmt.Sprintf("no host is named %s", n.Name)
	case !n.Up:
		return fmt.Sprintf("node %s is down", n.Name)
	case n.Leaving:
		return fmt.Sprintf("node %s is %s", n.Name, n.departure())
	}
	return ""
}

func (n *Node) departure() string {
	if n.Resigning || n.Removed {
		return "leaving the cluster"
	}
	return "shutting down"
}

func (t *turn) declareNode(name string) *Node {
	if t.Nodes[name] == nil {
		t.Nodes[name] = &Node{Name: name, Health: Health{Alpha: rcode.DefaultAlpha()}}
	}
	return t.Nodes[name]
}

func (t *turn) touchNode(node *Node) {
	t.mark(&node.Marks.Present, node.Up)
	t.mark(&node.Marks.Running, node.Up)
	t.mark(&node.Marks.Stopped, node.Off && !node.Up)
	t.mark(&node.Marks.Isolated, node.Isolated)
	node.Health.setClean(node.Up, t.timeFor(node.Name))
	t.wakeReaders(nodeEntity(node.Name))
	for _, task := range t.index.tasksOn[node.Name] {
		t.touch(task)
	}
}

func (h Hello) apply(t *turn) {
	node := t.Nodes[t.event.Node]
	about := nodeEntity(node.Name)
	node.Version, node.ClockOffset = bounded(h.Version), t.event.At-min(max(h.Uptime, 0), endOfTime)
	switch boot := bounded(h.Boot); node.Boot {
	case boot:
		t.note(EntryNode, about, "agent restarted")
	case "":
		node.Boot, node.Marks.Started = boot, t.stamp()
		t.note(EntryNode, about, "agent started")
	default:
		node.Boot = boot
		t.rebooted(node)
	}
	node.Leaving, node.Resigning = node.Removed, false
	// In a cluster only a lease shows that a node is up.
	if t.Members() == 1 {
		t.nodeUp(node)
	}
	t.endOutage(node)
	t.touchNode(node)
}

func (t *turn) rebooted(node *Node) {
	text := "booted after a crash or a loss of power"
	if node.Leaving || t.powerJobBegun(node) {
		text = "booted after a clean shutdown"
	}
	t.continueOutage(node)
	t.finishPowerJobs(node)
	t.note(EntryNode, nodeEntity(node.Name), text)
	node.Reboots++
	node.Marks.Rebooted = t.stamp()
	node.Marks.Restarted, node.Marks.Started = node.Marks.Rebooted, node.Marks.Rebooted
	for _, task := range t.index.tasksOn[node.Name] {
		task.forgetInstance()
		if task.Goal == GoalOutside {
			task.Goal = GoalRun
		}
		task.Due = task.wanted()
		task.Delay, task.NotBefore, task.Refused = 0, 0, ""
		task.Cause, task.Depth = t.cause, 0
	}
}

func (r Renewed) apply(t *turn) {
	node := t.Nodes[t.event.Node]
	if r.Term <= node.Term || node.Removed {
		return
	}
	node.Term, node.TermOrigin, node.LongTimeout = r.Term, t.event.Origin, 0
	node.RenewedAt = t.event.At
	t.nodeUp(node)
	t.touchNode(node)
}

func (t *turn) nodeUp(node *Node) {
	node.Up, node.Off = true, false
	t.fenced(node)
	if !node.Health.close(ofType(rcode.NodeDownError)) {
		return
	}
	node.Marks.Reintegrated = t.stamp()
	t.continueOutage(node)
	t.endOutage(node)
	t.note(EntryRecovered, nodeEntity(node.Name), "back in the cluster")
	for _, task := range t.index.tasksOn[node.Name] {
		task.Health.close(func(f Fault) bool {
			return f.Type == rcode.NodeDownError || f.Type == rcode.ActionError && f.Source != string(rcode.Isolate)
		})
		// An error whose answer could not reach the node is dealt with now.
		if task.Unreached && task.wanted() && !task.Due {
			t.raiseAgain(task)
		}
		task.Unreached = false
	}
}

func (r Restarting) apply(t *turn) {
	if node := t.Nodes[t.event.Node]; node.Up {
		node.LongTimeout = min(r.Timeout, longestRestart)
		t.Cluster.LongestTimeout = max(t.Cluster.LongestTimeout, node.LongTimeout)
	}
}

func (ShuttingDown) apply(t *turn) {
	node := t.Nodes[t.event.Node]
	if !node.Leaving {
		t.beginOutage(node)
		node.Leaving, node.LongTimeout = true, 0
		t.note(EntryNode, nodeEntity(node.Name), "shutting down")
		t.touchNode(node)
	}
}

func (l NodeLost) apply(t *turn) {
	node := t.Nodes[l.Node]
	if !t.event.Voter || node == nil || !node.Up || node.Term != l.Term || l.Epoch != t.Cluster.Epoch || l.Timeout < t.NodeTimeout(node) {
		return
	}
	if node.Removed {
		t.expel(node)
		t.layOut(t.event.Node)
		return
	}
	detail := fmt.Sprintf("no majority of voters has heard from it for %v", l.Timeout)
	if node.Leaving {
		detail = "it has shut down"
	}
	t.beginOutage(node)
	node.Up, node.LongTimeout = false, 0
	node.Health.open(t.recordError(nodeEntity(node.Name), &node.Health, Fault{Type: rcode.NodeDownError, Detail: detail}))
	for _, task := range t.index.tasksOn[node.Name] {
		if task.Surveyed && !task.quiet() {
			// It has died with the lease, unless the whole machine is paused.
			task.forgetInstance()
			task.Order, task.Cancel, task.Due = Order{}, false, task.wanted()
			node.Unfenced = len(node.Fence) > 0
		}
		if task.Goal == GoalRun || task.Goal == GoalOutside && node.Leaving {
			t.raise(task, Fault{Type: rcode.NodeDownError, Detail: fmt.Sprintf("node %s is down", node.Name)})
		}
	}
	for _, d := range t.Departures {
		if g := t.Groups[d.Exclusive]; d.Node == node.Name && g != nil && g.Exclusive {
			node.Unfenced = len(node.Fence) > 0
			t.dueGroups.add(g)
		}
	}
	if n := len(node.RebootTimes); n > 0 && node.Leaving && t.powerJobBegun(node) {
		// The voters may have given no time for long before the reboot was decided.
		node.RebootTimes[n-1] = t.Now
	}
	t.reassignJobs(node)
	t.fenceIfNeeded(node)
	t.touchNode(node)
}
