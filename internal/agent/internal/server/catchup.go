package server

import (
	"cmp"
	"context"
	"time"
)

const usualCatchUpPatience = time.Second

// caughtUp makes a handler see all that the log held when the request came, so that what
// an operator has done on one host holds on the next. Failing that, what this host knows has to do.
func caughtUp(handler func(*call) error) func(*call) error {
	return func(c *call) error {
		if !c.Ledger.Lone() && !c.outOfTouch() && c.Ledger.Health().Halted == nil {
			ctx, cancel := context.WithTimeout(c.ctx, cmp.Or(c.catchUpPatience, usualCatchUpPatience))
			_ = c.Ledger.CatchUp(ctx)
			cancel()
		}
		return handler(c)
	}
}
