// Package metrics tells Prometheus how the system is.
package metrics

import (
	"strconv"
	"time"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Render gives the metrics of what one host sees.
func Render(status control.Status, cluster control.Cluster, firings []Firing) []byte {
	t := new(text)
	t.single("agent_info", "The agent that answered.", 1,
		label{"node", status.Node}, label{"version", status.Version}, label{"driver", status.Driver})
	t.single("stale", "Whether this host is out of touch, so that what it says of others may be old.", truth(status.Stale))
	t.single("quorum", "Whether this host reaches a majority of the voters, with a leader.", truth(cluster.Quorum))
	t.single("leader", "Whether this host leads the log.", truth(cluster.Leader == status.Node))
	t.single("tolerated_voter_failures", "The number of further voters that may fail.", float64(cluster.Tolerates))
	t.single("policy_revision", "The revision of the policy in force; 0 is none.", float64(status.Policy.Revision))
	t.problems(status.Problems)
	t.nodes(status.Nodes)
	t.tasks(status.Tasks)
	t.groups(status.Groups, status.Tasks)
	t.blocks(status.Blocks)
	t.rules(firings)
	return t.Bytes()
}

func (t *text) problems(problems []control.Problem) {
	t.begin(gauge, "problem", "A problem that relctl status shows, while it lasts.")
	seen := map[control.Problem]bool{}
	for _, p := range problems {
		if p.Message = ""; !seen[p] {
			seen[p] = true
			t.sample(1, label{"code", string(p.Code)}, label{"node", p.Node})
		}
	}
}

func (t *text) nodes(nodes []control.Node) {
	type node = control.Node
	t.begin(gauge, "node_state", "The state that a node is in.")
	for _, n := range nodes {
		t.sample(1, label{"node", n.Name}, label{"state", string(n.State)})
	}
	table(t, nodes, func(n node) []label { return []label{{"node", n.Name}} }, []column[node]{
		{gauge, "node_up", "Whether the node is up and healthy.", func(n node) float64 { return truth(n.State == supervisor.NodeUp) }},
		{gauge, "node_voter", "Whether the node holds the log.", func(n node) float64 { return truth(n.Voter) }},
		{gauge, "node_maintenance", "Whether the node's recovery is withheld.", func(n node) float64 { return truth(n.Maintenance) }},
		{counter, "node_reboots_total", "The node's reboots.", func(n node) float64 { return float64(n.Reboots) }},
		{gauge, "node_errors", "The errors on the node's record.", func(n node) float64 { return float64(n.Errors) }},
		{gauge, "node_alpha", "The node's alpha-count.", func(n node) float64 { return n.Alpha }},
		{gauge, "node_alpha_threshold", "The alpha-count at which the node's fault is permanent.", func(n node) float64 { return n.Threshold }},
	})
}

func (t *text) tasks(tasks []control.Task) {
	type task = control.Task
	labels := func(x task) []label { return []label{{"task", x.Name}, {"node", x.Node}} }
	t.begin(gauge, "task_state", "The state that a task is in.")
	for _, x := range tasks {
		t.sample(1, append(labels(x), label{"state", string(x.State)})...)
	}
	table(t, tasks, labels, []column[task]{
		{gauge, "task_running", "Whether the task is ready, with no open error.", func(x task) float64 { return truth(x.State == supervisor.TaskRunning) }},
		{gauge, "task_troubled", "Whether the task needs looking at.", func(x task) float64 { return truth(x.Troubled()) }},
		{gauge, "task_maintenance", "Whether the task's recovery is withheld.", func(x task) float64 { return truth(x.Maintenance) }},
		{counter, "task_restarts_total", "The task's restarts.", func(x task) float64 { return float64(x.Restarts) }},
		{gauge, "task_errors", "The errors on the task's record.", func(x task) float64 { return float64(x.Errors) }},
		{gauge, "task_alpha", "The task's alpha-count.", func(x task) float64 { return x.Alpha }},
		{gauge, "task_alpha_threshold", "The alpha-count at which the task's fault is permanent.", func(x task) float64 { return x.Threshold }},
		{gauge, "task_start_time_seconds", "When the task's process started, as Unix time; 0 if it has none.", func(x task) float64 { return unixTime(x.Since) }},
	})
}

func unixTime(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.UnixMilli()) / 1000
}

func (t *text) groups(groups []control.Group, tasks []control.Task) {
	type group = control.Group
	running := map[string]float64{}
	for _, task := range tasks {
		running[task.Name] = truth(task.State == supervisor.TaskRunning)
	}
	table(t, groups, func(g group) []label { return []label{{"group", g.Name}} }, []column[group]{
		{gauge, "group_exclusive", "Whether at most one member of the group runs.", func(g group) float64 { return truth(g.Exclusive) }},
		{gauge, "group_members", "The group's members.", func(g group) float64 { return float64(len(g.Members)) }},
		{gauge, "group_running_members", "The group's members that are running.", func(g group) (sum float64) {
			for _, member := range g.Members {
				sum += running[member]
			}
			return sum
		}},
	})
	t.begin(gauge, "group_holder", "The member of an exclusive group that is to run.")
	for _, g := range groups {
		if g.Holder != "" {
			t.sample(1, label{"group", g.Name}, label{"task", g.Holder})
		}
	}
}

func (t *text) blocks(blocks []control.Block) {
	type block = control.Block
	t.begin(gauge, "block_state", "The state that a redundant block is in.")
	for _, b := range blocks {
		t.sample(1, label{"block", b.Name}, label{"state", string(b.State)})
	}
	table(t, blocks, func(b block) []label { return []label{{"block", b.Name}} }, []column[block]{
		{gauge, "block_can_mask", "The further faults that the block can mask at once, without a spare.", func(b block) float64 { return float64(b.CanMask) }},
		{gauge, "block_free_spares", "The block's spares that are free.", func(b block) float64 { return float64(len(b.Spares)) }},
	})
}

// Firing is how often the branch at a place has fired.
type Firing struct {
	At    rcode.Position
	Times int
}

// rules adds up the branches of a line, as a series may appear only once.
func (t *text) rules(firings []Firing) {
	var lines []rcode.Position
	times := map[rcode.Position]int{}
	for _, f := range firings {
		line := rcode.Position{File: f.At.File, Line: f.At.Line}
		if _, known := times[line]; !known {
			lines = append(lines, line)
		}
		times[line] += f.Times
	}
	t.begin(counter, "rule_firings_total", "How often the branches that begin on a line of the policy have fired.")
	for _, line := range lines {
		t.sample(float64(times[line]), label{"file", line.File}, label{"line", strconv.Itoa(line.Line)})
	}
}
