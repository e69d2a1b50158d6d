package tenure

import (
	"context"
	"slices"
	"time"

	"rel/agent/internal/ledger"
	"rel/agent/internal/notice"
	"rel/supervisor"
	"rel/units/host"
)

const petInterval = 100 * time.Millisecond

// petWatchdog keeps the hardware watchdog armed while an exclusive task runs
// here. It resets the host if the agent stops being run, or if such a task
// outlives the lease.
func (s *standing) petWatchdog(ctx context.Context) {
	var device *host.Watchdog
	disarm := func() {
		if device != nil {
			if err := device.Close(); err != nil {
				s.Logger.Error("cannot disarm the hardware watchdog", "error", err)
			}
			device = nil
		}
	}
	defer disarm()
	for pause := petInterval; notice.Pause(ctx, pause); {
		var needed bool
		var timeout time.Duration
		s.Ledger.Read(func(v ledger.View) {
			timeout = max(v.NodeTimeout(&supervisor.Node{})*3/4, time.Second)
			needed = slices.ContainsFunc(v.AllTasks(), func(task *supervisor.Task) bool {
				return task.Node == s.node && task.Exclusive != "" && task.Live()
			})
		})
		var err error
		switch {
		case !needed:
			disarm()
		case s.Lease.Held() == 0:
		case device == nil:
			device, err = host.OpenWatchdog(s.Watchdog, timeout)
		default:
			err = device.Pet()
		}
		if pause = petInterval; err != nil {
			s.Logger.Error("cannot use the hardware watchdog", "error", err)
			if device == nil {
				pause = time.Minute
			}
		}
	}
}
