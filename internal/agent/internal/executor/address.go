package executor

import (
	"fmt"
	"net/netip"

	"rel/internal/supervisor"
)

// addressState is a runner's part in its group's floating address. The address
// is there before the task starts, so that the task can bind to it, and is gone
// before its end is reported, so that two hosts never have it.
type addressState struct {
	// prefix may be on the host. It is there for certain only if held is set:
	// an earlier agent may have left it.
	prefix    netip.Prefix
	held      bool
	checked   bool
	announced bool
}

func (r *runner) syncAddress(p *picture) error {
	if !r.address.checked && !p.shared {
		r.address.prefix = p.address
	}
	r.address.checked = true
	if r.address.prefix != p.address || !p.Live() && p.Order.Op != supervisor.OpStart {
		if err := r.dropAddress(); err != nil {
			return err
		}
	}
	if !p.Live() || p.Goal != supervisor.GoalRun || string(r.handle.Status().Current.ID) != p.Instance.ID {
		return nil
	}
	if err := r.holdAddress(p); err != nil {
		return err
	}
	if r.address.held && p.Instance.Ready && !r.address.announced {
		r.address.announced = true
		r.Addresses.Announce(p.address)
	}
	return nil
}

func (r *runner) holdAddress(p *picture) error {
	if !p.address.IsValid() || r.address.held {
		return nil
	}
	r.address.prefix = p.address
	if err := r.Addresses.Hold(p.address); err != nil {
		return fmt.Errorf("cannot add the address %s: %w", p.address, err)
	}
	r.address.held = true
	return nil
}

func (r *runner) dropAddress() error {
	if r.address.prefix.IsValid() {
		if err := r.Addresses.Drop(r.address.prefix); err != nil {
			return fmt.Errorf("cannot remove the address %s: %w", r.address.prefix, err)
		}
	}
	r.address = addressState{checked: true}
	return nil
}
