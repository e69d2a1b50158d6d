package direct

import (
	"context"
	"errors"

	"rel/internal/units/internal/guard"
)

// admit puts an exclusive instance under the lease's guard before it exists.
func (t *task) admit(ctx context.Context, next instance) error {
	if next.Exclusive {
		target := next.target()
		target.Permit = target.Cgroup
		return t.driver.lease.Admit(ctx, t.name, target)
	}
	return t.driver.lease.Forget(ctx, t.name)
}

// keepGuarded kills an exclusive instance that the guard might miss.
func (t *task) keepGuarded(ctx context.Context) (err error) {
	if !t.Last.Exclusive {
		return nil
	}
	if t.Last.Cgroup == "" {
		err = t.driver.lease.Watch(ctx, t.name, t.Last.target())
	}
	if err != nil || t.driver.lease.Lapsed(t.name) {
		return errors.Join(err, t.members.Kill())
	}
	return nil
}

func (i *instance) target() guard.Target {
	if i.Cgroup != "" {
		return guard.Target{Cgroup: string(i.Cgroup)}
	}
	return guard.Target{Group: i.Leader.PID, Started: i.Leader.Started}
}

// followExclusive applies the spec's Exclusive to the live instance. Waiting for
// the next start would let a second copy run elsewhere.
func (t *task) followExclusive(ctx context.Context) (err error) {
	if !t.Last.Live {
		return nil
	}
	if t.spec.Exclusive {
		err = t.driver.lease.Watch(ctx, t.name, t.Last.target())
	} else {
		err = t.driver.lease.Forget(ctx, t.name)
	}
	if t.Last.Exclusive != t.spec.Exclusive {
		t.Last.Exclusive = t.spec.Exclusive
		t.commit(durable)
	}
	return err
}

// unguardGroup is for a process group that is gone, and whose number a stranger
// may get.
func (t *task) unguardGroup() {
	if !t.Last.Exclusive || t.Last.Cgroup != "" {
		return
	}
	if err := t.driver.lease.Watch(context.Background(), t.name, guard.Target{}); err != nil {
		t.driver.Logger.Warn("cannot tell the guard that a task has ended", "task", t.name, "error", err)
	}
}
