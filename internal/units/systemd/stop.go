package systemd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"rel/internal/notice"
	"rel/internal/units/internal/kernel"
	"rel/internal/units/internal/sdbus"
)

// cleanUpTime is how long a unit's own stop commands may hold up its successor
// once the main process has gone.
const cleanUpTime = time.Second

func (t *task) Stop(ctx context.Context) error { return t.stop(ctx, false) }
func (t *task) Kill(ctx context.Context) error { return t.stop(ctx, true) }

func (t *task) stop(ctx context.Context, force bool) error {
	if t.view().released {
		return nil
	}
	err := t.bringDown(ctx, force)
	t.remember(func() {
		t.stopping = false
		if errors.As(err, new(dbus.Error)) {
			t.Requested = "" // systemd has refused.
		}
	})
	if err != nil {
		return fmt.Errorf("cannot stop %s: %w", t.name, err)
	}
	return nil
}

// claimEnding marks the instance as stopped by ReL. It comes at the last moment
// before systemd is asked, so that a call that gives up earlier leaves no mark.
func (t *task) claimEnding() {
	t.remember(func() { t.stopping, t.Requested = true, t.Current.ID })
}

func (t *task) bringDown(ctx context.Context, force bool) error {
	var err error
	if force {
		err = t.killMain(ctx)
	} else {
		err = t.freeze(ctx, false)
	}
	for err == nil {
		var v state
		if v, err = t.runStopJob(ctx, force); err == nil && v.down() && v.Current.ID == "" {
			if v.ActiveState == "failed" {
				_ = t.d.link.manage(ctx, "ResetFailedUnit", t.unit()) // Only for the look of systemctl --failed.
			}
			return t.killLeftovers(ctx)
		}
		// Without an error, somebody has started it again.
		if err == nil && !notice.Pause(ctx, time.Millisecond) {
			err = ctx.Err()
		}
	}
	return err
}

// killMain waits for systemd to see the death, so that it runs no ExecStop.
func (t *task) killMain(ctx context.Context) error {
	victim := t.view().Current
	if err := ctx.Err(); err != nil || victim.ID == "" {
		return err
	}
	if err := t.kill(ctx, t.claimEnding); err != nil {
		return err
	}
	_, err := t.await(ctx, func(v state) bool {
		return victim.PID == 0 || v.Current.ID != victim.ID || v.Current.PID != victim.PID
	})
	return err
}

func (t *task) runStopJob(ctx context.Context, force bool) (state, error) {
	var job dbus.ObjectPath
	var asked state
	err := t.d.link.do(ctx, func(conn sdbus.Conn) error {
		t.claimEnding()
		asked = t.view()
		return conn.Manage(ctx, "StopUnit", t.unit(), "replace").Store(&job)
	})
	if sdbus.Is(err, sdbus.NoSuchUnit) {
		return t.await(ctx, func(v state) bool { return v.down() })
	}
	if err != nil {
		return state{}, err
	}
	finished := func(v state) bool { return v.jobResult(job) != "" || v.snapshots != asked.snapshots }
	if force {
		return t.hurry(ctx, finished, func(state) bool { return true })
	}
	return t.await(ctx, finished)
}

// clearRemains ends what a dead instance has left, unless somebody starts a new one.
func (t *task) clearRemains(ctx context.Context) (state, error) {
	// A job is somebody's own stop or restart, and gets its full time.
	v, err := t.hurry(ctx,
		func(v state) bool { return v.down() || v.Current.ID != "" },
		func(v state) bool { return !v.HasJob })
	if err == nil && v.Current.ID == "" && !v.HasJob {
		err = t.killLeftovers(ctx)
	}
	return v, err
}

// hurry waits until done, killing the processes that systemd would wait for.
func (t *task) hurry(ctx context.Context, done, mayKill func(state) bool) (state, error) {
	for {
		v := t.view()
		if done(v) {
			return v, nil
		}
		moved := func(now state) bool { return done(now) || now.SubState != v.SubState || now.HasJob != v.HasJob }
		// A kill could hit ExecStopPost, since systemd may be a step ahead of v.
		if v.SubState == "stop" || v.HasExecStopPost {
			patience, cancel := context.WithTimeout(ctx, cleanUpTime)
			_, err := t.await(patience, moved)
			cancel()
			if err == nil {
				continue
			}
		}
		if mayKill(v) && v.SubState != "stop-post" && !v.down() {
			if err := t.kill(ctx, func() {}); err != nil {
				return v, err
			}
		}
		if _, err := t.await(ctx, moved); err != nil {
			return v, err
		}
	}
}

// ownsChildren is false if the unit's children are meant to outlive it. Those
// of an exclusive task never may.
func (t *task) ownsChildren(ctx context.Context) (bool, error) {
	if t.adopted == "" || t.view().Exclusive {
		return true, nil
	}
	mode, err := t.serviceText(ctx, "KillMode")
	return mode != "process" && mode != "none", err
}

func (t *task) kill(ctx context.Context, before func()) error {
	all, err := t.ownsChildren(ctx)
	if err != nil {
		return err
	}
	victims := []string{"main", "control"}
	if all {
		victims = []string{"all"}
	}
	return t.d.link.do(ctx, func(conn sdbus.Conn) error {
		before()
		for _, whom := range victims {
			err := conn.Manage(ctx, "KillUnit", t.unit(), whom, int32(unix.SIGKILL)).Err
			if err != nil && !sdbus.Is(err, sdbus.NoSuchUnit) && !sdbus.Is(err, sdbus.NoSuchProcess) {
				return err
			}
		}
		return nil
	})
}

// killLeftovers deals with processes that systemd has given up on.
func (t *task) killLeftovers(ctx context.Context) error {
	dir := t.view().cgroup
	if dir == "" || !kernel.Populated(dir) {
		return nil
	}
	// The round trip also shows whether these are a new instance's processes.
	active, err := property[string](ctx, t.d.link, t.path(), sdbus.Unit, "ActiveState")
	if err != nil || active != "inactive" && active != "failed" {
		return err
	}
	if all, err := t.ownsChildren(ctx); !all || err != nil {
		return err
	}
	if err := kernel.KillCgroup(dir); err != nil {
		return err
	}
	if err := poll(ctx, func() bool { return !kernel.Populated(dir) }); err != nil {
		return fmt.Errorf("processes in %s survive SIGKILL, perhaps stuck on a disk: %w", dir, err)
	}
	return nil
}
