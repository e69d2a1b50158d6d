package executor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"rel/internal/agent/internal/ledger"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// obey carries out the task's order. The database agrees with the driver by now.
func (r *runner) obey(ctx context.Context, p *picture) error {
	switch op := p.Order.Op; op {
	case supervisor.OpStart:
		return r.start(ctx, p)
	case supervisor.OpStop, supervisor.OpKill:
		return r.end(ctx, p)
	case supervisor.OpFreeze, supervisor.OpThaw:
		return r.answer(ctx, op, r.handle.Freeze(ctx, op == supervisor.OpFreeze))
	case supervisor.OpIsolate, supervisor.OpEnable:
		r.cutOff = nil
		return r.answer(ctx, op, r.handle.Isolate(ctx, op == supervisor.OpIsolate))
	case supervisor.OpSurvey:
		return r.answer(ctx, op, nil)
	}
	return errIdle
}

func (r *runner) answer(ctx context.Context, op supervisor.Op, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	answer := supervisor.Answered{Task: r.name, Op: op, NeedsRestart: errors.Is(err, units.ErrNeedsRestart)}
	if err != nil && !answer.NeedsRestart {
		// The core says by itself what failed, and for which task.
		answer.Failure = strings.TrimPrefix(err.Error(), fmt.Sprintf("cannot %s %s: ", op, r.name))
	}
	return r.Ledger.Report(ctx, answer)
}

func (r *runner) start(ctx context.Context, p *picture) error {
	if p.Cancel || p.leaving {
		return r.giveUpStart(ctx, nil)
	}
	options := units.StartOptions{Isolated: p.isolate, Env: append(slices.Clone(r.Env), "REL_TASK="+r.name)}
	// A child that outlived the last instance must not arm the watchdog of the next.
	r.heartbeat.Store(0)
	start := r.handle.Start
	if p.Exclusive != "" {
		start = func(ctx context.Context, options units.StartOptions) (id units.InstanceID, err error) {
			r.Ledger.Act(func() { id, err = r.startExclusive(ctx, p, options) })
			return id, err
		}
	}
	id, err := start(ctx, options)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, errIdle):
		return err
	case errors.Is(err, units.ErrNoLease):
		return errors.Join(err, r.dropAddress())
	case err != nil && r.noticeShutdown(ctx, p):
		return r.giveUpStart(ctx, nil)
	case err != nil:
		return r.giveUpStart(ctx, err)
	}
	status := r.handle.Status()
	instance := status.Current
	if instance.ID != id {
		instance = units.Instance{ID: id, PID: endingOf(status, id).PID}
	}
	if r.cutOff = nil; p.isolate {
		r.cutOff = &id
	}
	return r.reportBegin(ctx, p, instance, false)
}

// startExclusive looks at the order again, since the picture may be from before
// a lapse. If it has changed, the runner has been woken already.
func (r *runner) startExclusive(ctx context.Context, p *picture, options units.StartOptions) (units.InstanceID, error) {
	if now := r.look(); !p.agreed || !now.agreed || now.Order != p.Order {
		return "", errIdle
	}
	if r.Driver.Lease().Held() == 0 {
		return "", units.ErrNoLease
	}
	if err := r.holdAddress(p); err != nil {
		return "", err
	}
	options.Env = append(options.Env, "REL_FENCING_TOKEN="+strconv.FormatUint(p.Order.Token, 10))
	return r.handle.Start(ctx, options)
}

// giveUpStart hands a start order back: as failed, or without an error as untried.
func (r *runner) giveUpStart(ctx context.Context, failure error) error {
	if err := r.standDown(ctx); err != nil {
		return err
	}
	return r.answer(ctx, supervisor.OpStart, failure)
}

// end stops or kills the instance. The next step reports that it has ended.
func (r *runner) end(ctx context.Context, p *picture) error {
	if p.Order.Op == supervisor.OpKill {
		return r.ended(p, r.handle.Kill(ctx))
	}
	graceful, cancel := context.WithCancel(ctx)
	defer cancel()
	r.workers.Go(func() {
		defer cancel()
		_ = r.Ledger.AwaitTask(graceful, r.name, func(v ledger.View) bool { // Either way the grace is over.
			task := r.ownTask(v, r.name)
			return task != nil && task.Order.Op == supervisor.OpKill
		})
	})
	err := r.handle.Stop(graceful)
	if graceful.Err() != nil {
		return nil
	}
	return r.ended(p, err)
}

func (r *runner) ended(p *picture, err error) error {
	if err == nil && string(r.handle.Status().Current.ID) == p.Instance.ID {
		err = errors.New("it is still there")
	}
	if err != nil {
		return fmt.Errorf("cannot %s it: %w", p.Order.Op, err)
	}
	return nil
}
