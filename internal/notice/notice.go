// Package notice wakes goroutines that wait for something to change, or for time to pass.
package notice

import (
	"context"
	"time"
)

// Signal holds at most one wake-up, so that raising it never blocks.
type Signal chan struct{}

// New returns a signal that has not been raised.
func New() Signal { return make(Signal, 1) }

// Raise wakes the receiver, now or when it next waits.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Take reports whether the signal has been raised, without waiting, and lowers it.
func (s Signal) Take() bool {
	select {
	case <-s:
		return true
	default:
		return false
	}
}

// Wait returns when the signal is raised or, unless it is zero, limit has
// passed. It reports false if ctx has ended.
func (s Signal) Wait(ctx context.Context, limit time.Duration) bool {
	var expired <-chan time.Time
	if limit != 0 {
		timer := time.NewTimer(limit)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-s:
	case <-expired:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Pause waits for d, which may be zero or less. It reports false if ctx has ended.
func Pause(ctx context.Context, d time.Duration) bool {
	if d <= 0 {
		return ctx.Err() == nil
	}
	return Signal(nil).Wait(ctx, d)
}
