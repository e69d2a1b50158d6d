package detect

import (
	"context"
	"time"

	"rel/internal/notice"
	"rel/internal/units/host"
)

// WatchdogConfig describes the watchdog of one incarnation.
type WatchdogConfig struct {
	Period time.Duration
	// From is Healthy for a watchdog that is armed already. It allows a whole
	// period from now, whenever the last heartbeat was.
	From State
	// LastHeartbeat gives the time of the latest heartbeat on CLOCK_MONOTONIC,
	// or zero. While it fails, nothing is concluded.
	LastHeartbeat func(context.Context) (time.Duration, error)
	// Armed, if set, is called when a Fresh watchdog finds the first heartbeat.
	Armed func()
	// Report is called with false when a period is missed, and with true when
	// heartbeats resume.
	Report func(healthy bool)
}

// RunWatchdog watches until ctx ends.
func RunWatchdog(ctx context.Context, config WatchdogConfig) {
	w := newWatchdog(config.Period, config.From, host.Monotonic())
	for notice.Pause(ctx, w.wake-host.Monotonic()) {
		last, err := config.LastHeartbeat(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			w.blind(host.Monotonic())
			continue
		}
		before := w.state
		w.observe(host.Monotonic(), last)
		switch {
		case w.state == before:
		case before != Fresh:
			config.Report(w.state == Healthy)
		case config.Armed != nil:
			config.Armed()
		}
	}
}

const (
	// The kernel lets a long sleep run over by a thousandth of its length.
	longestSleep  = 30 * time.Second
	longestRunUp  = 100 * time.Millisecond
	slowestRepoll = 250 * time.Millisecond
)

// watchdog decides; it has no clock of its own.
type watchdog struct {
	period time.Duration
	state  State
	// wake is when to look next.
	wake     time.Duration
	last     time.Duration
	deadline time.Duration
	pardons  int
}

func newWatchdog(period time.Duration, from State, now time.Duration) *watchdog {
	return &watchdog{period: period, state: from, wake: now, deadline: now + period}
}

// runUp is how long before its deadline the watchdog takes a look. A freeze
// that ends just at the deadline makes that look late, and so is noticed.
func (w *watchdog) runUp() time.Duration { return min(w.period/4, longestRunUp) }

func (w *watchdog) repoll() time.Duration { return min(w.period/2, slowestRepoll) }

// blind records a look that could not tell the last heartbeat.
func (w *watchdog) blind(now time.Duration) {
	w.deadline = max(w.deadline, now+w.period)
	w.wake = now + w.repoll()
}

// observe records a look that began at w.wake or later, and ended now.
func (w *watchdog) observe(now, last time.Duration) {
	beat := last > w.last
	if beat {
		w.last, w.pardons = last, 0
		w.deadline = max(w.deadline, last+w.period)
	}
	if now-w.wake > w.runUp()/2 && w.pardons < maxPardons {
		w.pardons++
		w.deadline = now + w.period
	}

	switch {
	case w.state == Fresh && beat, w.state == Failed && beat && now < last+w.period:
		w.state = Healthy
	case w.state == Healthy && w.wake >= w.deadline:
		w.state = Failed
	}

	switch lookAhead := w.deadline - w.runUp(); {
	case w.state == Fresh:
		w.wake = now + min(w.period-w.runUp(), longestSleep)
	case w.state == Failed:
		w.wake = now + w.repoll()
	case now < lookAhead:
		w.wake = min(lookAhead, now+longestSleep)
	default:
		w.wake = max(w.deadline, now)
	}
}
