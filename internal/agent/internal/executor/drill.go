package executor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"rel/internal/supervisor"
)

// drill brings about the fault that an operator has injected into the
// instance, and ends a hang when its time is up. The database agrees with the
// driver by now.
func (r *runner) drill(ctx context.Context, p *picture) error {
	drill := p.Instance.Drill
	if drill.Kind == "" || p.Instance.Doomed {
		return errIdle
	}
	left := drill.Until - r.Ledger.Now()
	var failure error
	switch {
	case left <= 0 && drill.Kind == supervisor.DrillHang:
		// It may have become a warm spare meanwhile.
		if err := r.handle.Freeze(ctx, p.Instance.Frozen); err != nil {
			return err
		}
	case left <= 0:
		failure = errors.New("its host heard of it too late")
	case r.drilled == drill:
		return errIdle
	case drill.Kind == supervisor.DrillHang:
		failure = r.handle.Freeze(ctx, true)
	default:
		failure = r.killMain(p.Instance.PID)
	}
	if left > 0 && failure == nil {
		r.drilled = drill
		time.AfterFunc(left, r.wake.Raise)
		return errIdle
	}
	ended := supervisor.DrillEnded{Task: r.name, Instance: p.Instance.ID}
	if failure != nil {
		ended.Failure = failure.Error()
	}
	return r.Ledger.Report(ctx, ended)
}

// killMain holds the process by a pidfd before it asks whose it is, so that it
// never kills a stranger who has been given the same number.
func (r *runner) killMain(pid int) error {
	if pid <= 0 {
		return errors.New("it has no main process")
	}
	process, err := os.FindProcess(pid)
	if err != nil {
		return err
	}
	defer func() { _ = process.Release() }() // It only closes the pidfd.
	if owner, _ := r.Driver.Owner(pid); owner != r.name {
		return fmt.Errorf("process %d is no longer its own", pid)
	}
	return process.Kill()
}
