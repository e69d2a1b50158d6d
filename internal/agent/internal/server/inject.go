package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// injectPatience is how long a drill waits for the log and for the task's host.
const injectPatience = 15 * time.Second

func (c *call) postInject() error {
	request, err := decode[control.Injection](c)
	if err != nil {
		return err
	}
	injected, err := c.inject(request)
	if err != nil {
		return fmt.Errorf("cannot inject a fault into %s: %w", request.Task, err)
	}
	return reply(c, injected)
}

func (c *call) inject(request control.Injection) (injected control.Injected, err error) {
	in := supervisor.Inject{Kind: request.Kind, For: request.For, Type: request.Type, User: c.operator()}
	var local bool
	var since uint64
	c.Ledger.Read(func(v ledger.View) {
		var e rcode.Entity
		if e, err = find(v.State, request.Task, rcode.TaskKind); err != nil {
			return
		}
		task := v.Tasks[e.Name]
		in.Task, in.Instance, since = task.Name, task.Instance.ID, v.Events
		injected = control.Injected{Task: task.Name, Node: task.Node, PID: task.Instance.PID}
		if in.Kind == supervisor.DrillHang {
			injected.Unnoticed = unnoticed(v.State, task)
		}
		local, err = v.Local(supervisor.Command{Target: e}, c.Ledger.Node), v.CheckInject(in, c.Ledger.Node, c.Ledger.Voter())
	})
	if err != nil {
		return injected, err
	}
	local = local || c.Ledger.Lone()
	if !local && c.Tenure.CutOff() {
		return injected, errors.New("this host is cut off; run this on a voter that has a quorum")
	}
	ctx, cancel := context.WithTimeout(c.ctx, injectPatience)
	defer cancel()
	if _, err := c.Ledger.Post(ctx, in); err != nil {
		return injected, err
	}
	if c.Ledger.Await(ctx, func(v ledger.View) bool {
		task := v.Tasks[in.Task]
		return (local || v.Agreed) && (task == nil || task.Instance.Drill.Kind != supervisor.DrillCrash)
	}) != nil {
		return injected, fmt.Errorf("%s has not done it in %v, and may yet; see relctl why %s", injected.Node, injectPatience, in.Task)
	}
	return injected, c.drillFailure(in.Task, since)
}

// drillFailure finds a drill's refusal by the log, or its failure on the host.
func (c *call) drillFailure(task string, since uint64) error {
	failed := func(e supervisor.Entry) bool {
		return e.Kind == supervisor.EntryFailure && e.Drill && e.About.Name == task
	}
	entries, _ := c.Ledger.History.Tail(since, 1, failed)
	entries = append(entries, c.Ledger.Unstored()...)
	if i := slices.IndexFunc(entries, func(e supervisor.Entry) bool { return e.Event > since && failed(e) }); i >= 0 {
		return errors.New(entries[i].Text)
	}
	return nil
}

// unnoticed says why no detector would find a task hung.
func unnoticed(s *supervisor.State, task *supervisor.Task) string {
	switch {
	case s.WantsIsolation(task):
		return "it is isolated, and so not watched"
	case len(task.Spec.Probes) > 0 || task.Spec.Watchdog != nil && task.Instance.Armed:
		return ""
	case task.Spec.Watchdog != nil:
		return "its WATCHDOG is not armed, since it has sent no heartbeat yet"
	}
	return "it has neither a WATCHDOG nor a PROBE"
}
