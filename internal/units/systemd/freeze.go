package systemd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"rel/internal/units/internal/cgroup"
)

// Freeze writes to the cgroup itself, because systemd freezes only a unit that
// is ready and has no job.
func (t *task) Freeze(ctx context.Context, frozen bool) error {
	if err := t.freeze(ctx, frozen); err != nil {
		return fmt.Errorf("cannot freeze or thaw %s: %w", t.name, err)
	}
	return nil
}

func (t *task) freeze(ctx context.Context, frozen bool) error {
	v := t.view()
	if v.released || v.Current.ID == "" || !frozen && !cgroup.Group(v.cgroup).Frozen() {
		return nil
	}
	dir, err := t.locate(ctx)
	if err != nil {
		return err
	}
	if !frozen && v.FreezerState == "frozen" {
		// Somebody used systemctl freeze. The write below is what counts.
		_ = t.d.link.manage(ctx, "ThawUnit", t.unit())
	}
	if err := setFrozen(ctx, dir, frozen); err != nil {
		return err
	}
	t.edit(func() {
		if t.Current.ID == v.Current.ID {
			t.Current.Frozen = frozen
		}
	})
	return nil
}

// setFrozen asks again and again, because a waiter is not woken if systemd
// removes the cgroup.
func setFrozen(ctx context.Context, dir string, frozen bool) error {
	for {
		attempt, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		err := cgroup.Group(dir).Freeze(attempt, frozen)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return err
		}
	}
}
