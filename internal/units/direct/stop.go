package direct

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

func (t *task) Stop(ctx context.Context) error { return t.end(ctx, "stop", t.driver.GracePeriod) }
func (t *task) Kill(ctx context.Context) error { return t.end(ctx, "kill", 0) }

func (t *task) end(ctx context.Context, verb string, grace time.Duration) error {
	var groups []members
	var ended <-chan struct{}
	err := t.locked(verb, func() error {
		groups = t.everything()
		if t.Last.Live {
			ended, t.Last.Stopping = t.ended, true
			t.Last.Frozen = t.Last.Frozen && grace == 0
			t.commit(durable)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if ended != nil && grace > 0 {
		if terminate(ctx, groups[0], grace); ctx.Err() != nil {
			return t.failure(verb, ctx.Err())
		}
	}
	if err := kill(ctx, groups); err != nil {
		return t.failure(verb, err)
	}
	if ended != nil {
		if err := t.locked(verb, t.killMain); err != nil {
			return err
		}
		select {
		case <-ended:
		case <-ctx.Done():
			return t.failure(verb, ctx.Err())
		}
	}
	return t.locked(verb, func() error {
		t.unguardGroup()
		if group := t.cgroup(); group != "" {
			return group.Remove()
		}
		return nil
	})
}

// killMain reaches a main process that has moved itself to another cgroup.
func (t *task) killMain() error {
	if t.main == nil {
		return nil
	}
	return t.main.Signal(unix.SIGKILL)
}

// everything lists where the task may have processes, the last instance first.
// Its cgroup has some that no record knows of if an agent died while starting it.
func (t *task) everything() (groups []members) {
	if t.members != nil {
		groups = append(groups, t.members)
	}
	if group := t.cgroup(); group != "" && t.members != members(group) {
		groups = append(groups, group)
	}
	return groups
}

// terminate asks politely. Whatever goes wrong with that, a kill follows.
func terminate(ctx context.Context, group members, grace time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	_ = errors.Join(group.Signal(unix.SIGTERM), group.Freeze(ctx, false), group.Signal(unix.SIGCONT), group.WaitEmpty(ctx))
}

func kill(ctx context.Context, groups []members) error {
	for _, group := range groups {
		if err := group.Kill(); err != nil {
			return err
		}
		if err := group.WaitEmpty(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *task) Freeze(ctx context.Context, frozen bool) error {
	verb := "thaw"
	if frozen {
		verb = "freeze"
	}
	var group members
	err := t.locked(verb, func() error {
		if t.Last.Live {
			group = t.members
		}
		return nil
	})
	if group == nil {
		return err
	}
	if err := group.Freeze(ctx, frozen); err != nil {
		if frozen { // It must not be left half frozen.
			err = errors.Join(err, group.Freeze(ctx, false))
		}
		return t.failure(verb, err)
	}
	return t.locked(verb, func() error {
		t.Last.Frozen = frozen
		t.commit(durable)
		return nil
	})
}
