package systemd

import (
	"context"
	"slices"
	"syscall"

	"github.com/godbus/dbus/v5"

	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/sdbus"
)

// rememberedJobs covers the jobs that can end between a request and its reply.
const rememberedJobs = 8

type finishedJob struct {
	path   dbus.ObjectPath
	result string
}

func (d *driver) resync(ctx context.Context, conn sdbus.Conn) error {
	for _, t := range d.tasks() {
		if err := t.snapshot(ctx, conn); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) dispatch(ctx context.Context, conn sdbus.Conn, signal *dbus.Signal) {
	switch signal.Name {
	case sdbus.Properties + ".PropertiesChanged":
		if t := d.taskAt(signal.Path); t != nil && len(signal.Body) > 1 {
			changed, _ := signal.Body[1].(map[string]dbus.Variant)
			// Every change comes as a pair of signals, the unit's own second.
			t.receive(ctx, conn, signal.Sequence, changed, signal.Body[0] == sdbus.Unit)
		}
	case sdbus.Manager + ".JobRemoved":
		var (
			id   uint32
			unit string
			job  finishedJob
		)
		if dbus.Store(signal.Body, &id, &job.path, &unit, &job.result) != nil {
			return
		}
		if t := d.taskAt(sdbus.UnitPath(unit)); t != nil {
			t.edit(func() { t.jobs = appendBounded(t.jobs, job, rememberedJobs) })
		}
	}
}

// refresh follows the unit behind any alias, and takes a snapshot of it.
func (t *task) refresh(ctx context.Context) error {
	unit := t.unit()
	if t.adopted != "" {
		var err error
		if unit, err = property[string](ctx, t.d.link, sdbus.UnitPath(t.adopted), sdbus.Unit, "Id"); err != nil {
			return err
		}
	}
	if err := t.d.route(t, unit); err != nil {
		return err
	}
	return t.d.link.do(ctx, func(conn sdbus.Conn) error { return t.snapshot(ctx, conn) })
}

func (t *task) snapshot(ctx context.Context, conn sdbus.Conn) error {
	select {
	case t.d.snapshots <- struct{}{}:
		defer func() { <-t.d.snapshots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	t.feed.Lock()
	defer t.feed.Unlock()
	var all map[string]dbus.Variant
	call := conn.Call(ctx, t.path(), sdbus.Properties+".GetAll", "")
	if err := call.Store(&all); err != nil {
		return err
	}
	t.fedUpTo = call.ResponseSequence
	t.incoming.merge(all)
	t.mu.Lock()
	t.cgroup = t.d.cgroups.dirOf(t.incoming.ControlGroup, t.incoming.Slice, t.unit())
	t.mu.Unlock()
	t.publish(ctx, conn, true)
	return nil
}

func (t *task) receive(ctx context.Context, conn sdbus.Conn, sequence dbus.Sequence, changed properties, complete bool) {
	t.feed.Lock()
	defer t.feed.Unlock()
	if sequence < t.fedUpTo {
		return
	}
	t.incoming.merge(changed)
	if complete {
		t.publish(ctx, conn, false)
	}
}

// publish makes the incoming facts the task's. With gap set, anything may have
// happened since the last ones.
func (t *task) publish(ctx context.Context, conn sdbus.Conn, gap bool) {
	now := t.incoming
	decisive := exit{now.ExecMainCode, now.ExecMainStatus}
	v := t.view()
	news := v.Current.ID != "" || v.Latest != now.InvocationID
	if news && now.leaving() && now.ExecMainPID == 0 && now.Result != "success" {
		decisive = t.failedStartCommand(ctx, conn)
	}
	t.edit(func() {
		before, recorded := t.facts, t.mark()
		t.facts = now
		if gap {
			t.snapshots++
		}
		t.followInvocation(gap)
		if t.Current.ID != "" {
			t.followInstance(before, decisive, gap)
		}
		if t.mark() != recorded {
			t.save()
		}
	})
}

// followInvocation notices that the unit is no longer in the run that it was in.
func (t *task) followInvocation(gap bool) {
	now, r := &t.facts, &t.record
	if t.firstSight && now.down() {
		r.Latest = now.InvocationID // What ended before ReL took charge is not its business.
	}
	t.firstSight = false
	if r.Current.ID != "" && r.Current.ID != now.InvocationID {
		if now.InvocationID != "" {
			// Since the unit does not restart itself, somebody had it restarted.
			r.StoppedOutside = r.Current.ID
		}
		t.end("", exit{})
	}
	// A start with no process can show the new ID before the new state.
	premature := !gap && now.down() && now.Result == "success" && !now.mainEnded()
	if now.InvocationID != "" && now.InvocationID != r.Latest && !premature {
		r.Latest, r.Current = now.InvocationID, units.Instance{ID: now.InvocationID}
		t.heartbeat, t.wasLeaving = 0, false
	}
}

func (t *task) followInstance(before facts, decisive exit, gap bool) {
	now, r := &t.facts, &t.record
	if t.stopping {
		r.Requested = r.Current.ID
	}
	if now.MainPID != 0 || now.SubState == "exited" {
		r.Current.PID = int(now.MainPID)
	} else if r.Current.PID == 0 && now.leaving() {
		r.Current.PID = int(now.ExecMainPID)
	}
	r.Current.Ready = r.Current.Ready || now.ready()
	r.Current.Text = now.StatusText
	if gap || now.FreezerState != before.FreezerState {
		r.Current.Frozen = cgroup.Group(t.cgroup).Frozen()
	}
	if !now.leaving() {
		return
	}
	if !t.wasLeaving && now.beginsOrderedStop(&before) {
		r.StoppedOutside = r.Current.ID
	}
	t.wasLeaving = true
	if r.Current.Frozen && setFrozen(context.Background(), t.cgroup, false) == nil {
		r.Current.Frozen = false
	}
	if now.mainEnded() || now.down() {
		t.end(now.Result, decisive)
	}
}

func (t *task) end(result string, decisive exit) {
	r := &t.record
	ending := account(units.Ending{ID: r.Current.ID, PID: r.Current.PID}, result, decisive)
	killed := ending.Reason == units.Vanished || ending.Signal == syscall.SIGKILL
	switch {
	case r.Requested == ending.ID:
		ending.Reason = units.Requested
	case killed && r.Exclusive && t.d.lease.Lapsed(t.name):
		ending.Reason = units.LeaseLapsed
	case r.StoppedOutside == ending.ID:
		ending.Reason = units.StoppedOutside
	}
	r.Current, r.Ended = units.Instance{}, appendBounded(r.Ended, ending, units.MaxEnded)
}

// failedStartCommand finds what failed in a unit that never had a main process.
func (t *task) failedStartCommand(ctx context.Context, conn sdbus.Conn) exit {
	type command struct {
		Path                        string
		Argv                        []string
		IgnoreFailure               bool
		Began, BeganMonotonic       uint64
		Finished, FinishedMonotonic uint64
		PID                         uint32
		Code, Status                int32
	}
	var last command
	for _, stage := range []string{"ExecCondition", "ExecStartPre", "ExecStart"} {
		commands, _ := sdbus.Get[[]command](ctx, conn, t.path(), sdbus.Service, stage) // Without them, the ending has no status.
		for _, c := range commands {
			if c.BeganMonotonic > last.BeganMonotonic {
				last = c
			}
		}
	}
	return exit{last.Code, last.Status}
}

// appendBounded never changes the array that earlier readers were given.
func appendBounded[T any](list []T, item T, limit int) []T {
	return append(slices.Clone(list[max(0, len(list)+1-limit):]), item)
}
