package executor

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// triggerSource tells a task's WATCHDOG=trigger from a missed heartbeat.
const triggerSource = "trigger"

// observe reports the first way in which the driver differs from the database.
func (r *runner) observe(ctx context.Context, p *picture) error {
	status := r.handle.Status()
	current := status.Current
	switch {
	case p.Live() && string(current.ID) != p.Instance.ID:
		return r.reportEnd(ctx, p, status)
	case !p.Live() && current.ID != "":
		return r.reportBegin(ctx, p, current, true)
	case p.Isolated && p.isolate && (r.cutOff == nil || *r.cutOff != current.ID):
		// A reboot, or a start that was not ours, may have undone the cut.
		if err := r.handle.Isolate(ctx, true); err != nil {
			return r.answer(ctx, supervisor.OpIsolate, err)
		}
		r.cutOff = &current.ID
		return nil
	case !p.Live():
		return errIdle
	case current.PID != p.Instance.PID || !p.Instance.Ready && r.isReady(p, current):
		return r.Ledger.Report(ctx, supervisor.Progressed{Task: r.name, Instance: p.Instance.ID, PID: current.PID, Ready: r.isReady(p, current)})
	case p.Spec.Watchdog != nil && !p.Instance.Armed && r.heartbeat.Load() != 0:
		// The watchdog would look only after a period, and this agent may be gone by then.
		return r.Ledger.Report(ctx, supervisor.Progressed{Task: r.name, Instance: p.Instance.ID, PID: current.PID, Armed: true})
	case current.Triggers > r.triggers:
		r.triggers = current.Triggers
		if !p.Health.IsOpen(rcode.WatchdogError, triggerSource) {
			return r.Ledger.Report(ctx, supervisor.Detected{
				Task: r.name, Instance: p.Instance.ID, Type: rcode.WatchdogError, Source: triggerSource, Detail: "it sent WATCHDOG=trigger",
			})
		}
	}
	return errIdle
}

// isReady needs every probe to have passed once. An isolated task cannot be probed.
func (r *runner) isReady(p *picture, current units.Instance) bool {
	return current.Ready && (len(p.Spec.Probes) == 0 || p.isolate || r.detectors.passed(current.ID))
}

func (r *runner) reportBegin(ctx context.Context, p *picture, instance units.Instance, adopted bool) error {
	r.triggers = 0
	return r.Ledger.Report(ctx, supervisor.Began{
		Task: r.name, Instance: string(instance.ID), PID: instance.PID, Ready: r.isReady(p, instance), Adopted: adopted,
	})
}

func endingOf(status units.Status, id units.InstanceID) units.Ending {
	if i := slices.IndexFunc(status.Ended, func(e units.Ending) bool { return e.ID == id }); i >= 0 {
		return status.Ended[i]
	}
	return units.Ending{ID: id, Reason: units.Vanished}
}

func (r *runner) reportEnd(ctx context.Context, p *picture, status units.Status) error {
	r.detectors.stop()
	r.heartbeat.Store(0)
	ending := endingOf(status, units.InstanceID(p.Instance.ID))
	report := describeEnding(ending)
	if ending.Reason == units.Vanished && status.Current.ID != "" {
		report = supervisor.Ended{How: supervisor.EndedUnnoticed}
	}
	report.Task, report.Instance = r.name, p.Instance.ID
	// Once this is reported another member may start, so not even a successor
	// that the log knows nothing of may stay.
	if status.Current.ID == "" || p.agreed {
		if err := r.standDown(ctx); err != nil {
			return err
		}
	}
	if ending.Reason == units.StoppedOutside {
		r.noticeShutdown(ctx, p)
	}
	return r.Ledger.Report(ctx, report)
}

// standDown leaves nothing of an exclusive task, before a report that lets
// another member start.
func (r *runner) standDown(ctx context.Context) error {
	if !r.spec.Exclusive {
		return nil
	}
	if err := r.handle.Kill(ctx); err != nil {
		return err
	}
	return r.dropAddress()
}

// noticeShutdown reports a shutdown that reaches the tasks before the agent.
func (r *runner) noticeShutdown(ctx context.Context, p *picture) bool {
	return p.leaving || r.Power.ShuttingDown(ctx) && r.Ledger.Report(ctx, supervisor.ShuttingDown{}) == nil
}

func describeEnding(e units.Ending) supervisor.Ended {
	fault := supervisor.Ended{How: supervisor.EndedByFault, Type: rcode.CrashError}
	switch e.Reason {
	case units.Requested:
		return supervisor.Ended{How: supervisor.EndedByOrder}
	case units.StoppedOutside:
		return supervisor.Ended{How: supervisor.EndedOutside}
	case units.LeaseLapsed:
		return supervisor.Ended{How: supervisor.EndedByLease}
	case units.Exited:
		fault.Detail = fmt.Sprintf("exited with status %d", e.Code)
	case units.Signalled:
		fault.Detail = fmt.Sprintf("killed by signal %d (%s)", int(e.Signal), unix.SignalName(e.Signal))
	case units.OutOfMemory:
		fault.Type, fault.Detail = rcode.OOMError, "killed by the kernel for lack of memory"
	case units.WatchdogKilled:
		fault.Type, fault.Detail = rcode.WatchdogError, "killed by systemd's watchdog"
	case units.Vanished:
		fault.Detail = "ended unobserved"
	}
	if e.Detail != "" {
		fault.Detail += "; " + e.Detail
	}
	return fault
}
