package executor

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// This file takes charge of tasks, and lets them go.

// maxReleaseAttempts is how often a departed task is looked for. What a driver
// never attaches was never in its charge.
const maxReleaseAttempts = 5

func (r *runner) specOf(process rcode.Process, watchdog *rcode.Watchdog, exclusive bool) units.Spec {
	spec := units.Spec{
		Name: r.name, Unit: process.Unit, Command: process.Command, User: process.User, Directory: process.Directory,
		Env: process.Env, MemoryBytes: process.MemoryBytes, CPUPercent: process.CPUPercent, Notify: process.Notify,
		Network: process.Network, Exclusive: exclusive,
	}
	if watchdog != nil {
		spec.Watchdog = watchdog.Period
	}
	return spec
}

func (r *runner) attach(ctx context.Context, p *picture) error {
	spec := r.specOf(p.Spec.Process, p.Spec.Watchdog, p.Exclusive != "")
	switch {
	case r.handle == nil:
		return r.takeCharge(ctx, spec)
	case spec.Unit != r.spec.Unit:
		// Only a snapshot from another host can change this with no departure.
		if err := r.letGo(ctx, r.spec.Exclusive); err != nil {
			return err
		}
		return r.takeCharge(ctx, spec)
	case !reflect.DeepEqual(spec, r.spec):
		if err := r.handle.Update(ctx, spec); err != nil {
			return err
		}
		r.spec = spec
	}
	return nil
}

func (r *runner) takeCharge(ctx context.Context, spec units.Spec) error {
	handle, err := r.Driver.Attach(ctx, spec)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handle, r.spec, r.held, r.cutOff = handle, spec, nil, nil
	return nil
}

func (r *runner) hold(ctx context.Context, p *picture) error {
	held := p.Held()
	if r.held != nil && *r.held == held {
		return nil
	}
	if err := r.handle.Hold(ctx, held); err != nil {
		return fmt.Errorf("cannot set whether it starts at boot: %w", err)
	}
	r.held = &held
	return nil
}

// release lets go of a task that this host no longer has.
func (r *runner) release(ctx context.Context, p *picture) error {
	r.detectors.stop()
	d := p.departure
	if d == nil {
		if r.handle == nil {
			return nil
		}
		return r.letGo(ctx, r.spec.Exclusive)
	}
	if r.handle == nil {
		err := r.takeCharge(ctx, r.specOf(d.Process, nil, d.Exclusive != ""))
		if r.releaseAttempts++; err != nil && (r.releaseAttempts < maxReleaseAttempts || d.Exclusive != "") {
			return err
		}
	}
	if r.handle != nil {
		if err := r.letGo(ctx, d.Exclusive != ""); err != nil {
			return err
		}
	}
	r.releaseAttempts = 0
	return r.Ledger.Report(ctx, supervisor.Released{Task: r.name})
}

func (r *runner) letGo(ctx context.Context, stop bool) error {
	if stop {
		if err := r.handle.Stop(ctx); err != nil {
			return err
		}
	}
	if err := errors.Join(r.dropAddress(), r.handle.Release(ctx)); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handle = nil
	return nil
}
