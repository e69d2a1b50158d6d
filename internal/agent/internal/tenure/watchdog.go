package tenure

import (
	"context"
	"fmt"
	"slices"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/units/host"
)

const (
	petInterval = 100 * time.Millisecond
	rearmPause  = 5 * time.Second
)

type armedDevice interface {
	Pet() error
	Close() error
}

// watchdog resets the host if the agent stops being run while an exclusive task
// is here, or if such a task outlives the lease.
type watchdog struct {
	arm    func(timeout time.Duration) (armedDevice, error)
	device armedDevice
}

func (w *watchdog) tend(needed, leased bool, timeout time.Duration) error {
	switch {
	case !needed:
		return w.disarm()
	case !leased:
		return nil
	case w.device != nil:
		return w.device.Pet()
	}
	device, err := w.arm(timeout)
	if err == nil {
		w.device = device
	}
	return err
}

func (w *watchdog) disarm() error {
	if w.device == nil {
		return nil
	}
	err := w.device.Close()
	if w.device = nil; err != nil {
		return fmt.Errorf("cannot disarm the hardware watchdog: %w", err)
	}
	return nil
}

func (s *standing) petWatchdog(ctx context.Context) {
	w := watchdog{arm: func(timeout time.Duration) (armedDevice, error) { return host.OpenWatchdog(s.Watchdog, timeout) }}
	defer func() { s.noteWatchdog(w.disarm()) }()
	for pause := petInterval; notice.Pause(ctx, pause); {
		var needed bool
		var timeout time.Duration
		s.Ledger.Read(func(v ledger.View) {
			timeout = max(v.NodeTimeout(&supervisor.Node{})*3/4, time.Second)
			needed = slices.ContainsFunc(v.TasksOf(rcode.Entity{Kind: rcode.NodeKind, Name: s.node}), func(task *supervisor.Task) bool {
				return task.Exclusive != "" && task.Live()
			})
		})
		err := w.tend(needed, s.Lease.Held() != 0, timeout)
		s.noteWatchdog(err)
		if pause = petInterval; err != nil && w.device == nil {
			pause = rearmPause
		}
	}
}

func (t *Tenure) noteWatchdog(err error) {
	t.mu.Lock()
	known := t.watchdogErr != nil
	t.watchdogErr = err
	t.mu.Unlock()
	if err != nil && !known {
		t.Logger.Error(err.Error())
	}
}

// WatchdogProblem says why the hardware watchdog does not work as asked.
func (t *Tenure) WatchdogProblem() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.watchdogErr
}
