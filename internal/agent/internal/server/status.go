package server

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/notice"
	"rel/internal/supervisor"
)

// A watcher is told of changes at most this often, and of what changes without
// an event, such as a fading score, this seldom.
const (
	watchPause   = 100 * time.Millisecond
	watchRefresh = time.Second
)

func (c *call) getStatus() error {
	if !c.flag("watch") {
		return reply(c, c.status())
	}
	sub := c.Ledger.Subscribe()
	defer sub.Close()
	var last control.Status
	for {
		status := c.status()
		if last.Time = status.Time; !reflect.DeepEqual(status, last) {
			if err := reply(c, status); err != nil {
				return err
			}
		}
		last = status
		if !notice.Pause(c.ctx, watchPause) || !sub.Wait(c.ctx, watchRefresh) {
			return nil
		}
	}
}

func (c *call) status() control.Status {
	status := control.Status{
		Node: c.Ledger.Node, Version: c.Ledger.Version, Driver: string(c.Setup.Driver), Time: c.Ledger.Wall(),
		Problems: c.localProblems(), Nodes: []control.Node{}, Groups: []control.Group{},
		Stale: c.Ledger.Health().Halted != nil,
	}
	c.Ledger.Read(func(v ledger.View) {
		status.Stale = status.Stale || c.stale(v)
		status.Policy = control.Policy{Revision: v.Policy.Revision, Node: v.Policy.Node, Time: v.Policy.Time}
		status.Policy.Files = append([]string{}, slices.Sorted(maps.Keys(v.Policy.Files))...)
		status.Problems = append(status.Problems, sharedProblems(v.State, c.Ledger.Now())...)
		for _, node := range v.AllNodes() {
			status.Nodes = append(status.Nodes, c.describeNode(v, node))
		}
		status.Tasks = c.describeTasks(v, v.AllTasks())
		status.Blocks = c.describeBlocks(v)
		for _, g := range v.AllGroups() {
			group := control.Group{Name: g.Name, Members: g.Members, Exclusive: g.Exclusive, Holder: g.Holder}
			if g.Address.IsValid() {
				group.Address = g.Address.String()
			}
			status.Groups = append(status.Groups, group)
		}
	})
	c.addRemarks(status.Tasks)
	return status
}

func (c *call) describeNode(v ledger.View, node *supervisor.Node) control.Node {
	described := control.Node{
		Name: node.Name, Voter: node.Voter, Version: node.Version, Reboots: node.Reboots,
		Errors: node.Health.Errors(), Alpha: node.Health.ScoreAt(c.Ledger.Now()), Threshold: node.Health.Alpha.Threshold,
	}
	described.State, described.Reason = node.Condition()
	_, described.Maintenance = v.InMaintenance(rcode.Entity{Kind: rcode.NodeKind, Name: node.Name})
	return described
}

func (c *call) describeTasks(v ledger.View, tasks []*supervisor.Task) []control.Task {
	now := c.Ledger.Now()
	described := make([]control.Task, len(tasks))
	for i, task := range tasks {
		d := control.Task{
			Name: task.Name, Node: task.Node, PID: task.Instance.PID, Since: task.Instance.Time, Restarts: task.Restarts,
			Errors: task.Health.Errors(), Alpha: task.Health.ScoreAt(now), Threshold: task.Health.Alpha.Threshold,
			Phase: task.Phase, Unit: task.Spec.Process.Unit, PerRequest: task.Spec.PerRequest, Messages: len(task.Mailbox.Waiting),
		}
		d.State, d.Reason = v.Condition(task, now)
		_, d.Maintenance = v.InMaintenance(rcode.Entity{Kind: rcode.TaskKind, Name: task.Name})
		if last := task.Health.Last; last.Stamp != 0 {
			d.LastError = &control.Error{Type: last.Type.String(), Detail: last.Detail, Time: last.Time}
		}
		described[i] = d
	}
	return described
}

// addRemarks asks the driver, and so must not be called during a read of the ledger.
func (c *call) addRemarks(tasks []control.Task) {
	for i := range tasks {
		if task := &tasks[i]; task.Node == c.Ledger.Node {
			task.Text, task.Warnings = c.Executor.Remarks(task.Name)
		}
	}
}
