package ledger

import (
	"context"
	"sync/atomic"
	"time"

	"rel/internal/supervisor"
	"rel/internal/units/host"
)

// clock tells the log time: this host's monotonic clock, moved forward to the
// latest time that a voter has given.
type clock struct{ offset atomic.Int64 }

func (c *clock) now() time.Duration { return host.Monotonic() + time.Duration(c.offset.Load()) }

// resume goes on from a state. Within one boot the time that the agent was
// away counts; across a reboot it cannot be known.
func (c *clock) resume(s *supervisor.State, node, boot string) {
	c.offset.Store(int64(s.Now - host.Monotonic()))
	c.catchUp(s, node, boot)
}

func (c *clock) catchUp(s *supervisor.State, node, boot string) {
	c.advance(s.Now)
	if self := s.Nodes[node]; self != nil && self.Boot == boot {
		c.advance(host.Monotonic() + self.ClockOffset)
	}
}

func (c *clock) advance(to time.Duration) {
	if offset := int64(to - host.Monotonic()); offset > c.offset.Load() {
		c.offset.Store(offset)
	}
}

// tick stores an event whenever one of the core's timers is due.
func (l *Ledger) tick(ctx context.Context) {
	select {
	case <-l.ready:
	case <-ctx.Done():
		return
	}
	sub := l.Subscribe()
	defer sub.Close()
	for {
		var at time.Duration
		var set bool
		l.Read(func(v View) { at, set = v.NextWake(l.Node) })
		var wait time.Duration
		if set {
			if wait = at - l.Now(); wait <= 0 {
				if l.Report(ctx, supervisor.Tick{}) == nil {
					continue
				}
				wait = time.Second
			}
		}
		if !sub.Wait(ctx, wait) {
			return
		}
	}
}
