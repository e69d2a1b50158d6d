package cli

import (
	"context"
	"errors"
	"time"

	"rel/internal/agent/control"
)

const redialPause = 250 * time.Millisecond

// follow runs attempt again whenever the agent goes away, until ctx ends or
// attempt fails for another reason. An attempt calls answered once it is
// through to the agent; lost is called once for each absence.
func follow(ctx context.Context, lost func(), attempt func(answered func()) error) error {
	for connected := true; ; {
		err := attempt(func() { connected = true })
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && !errors.Is(err, control.ErrUnavailable):
			return err
		case connected:
			connected = false
			lost()
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(redialPause):
		}
	}
}

const lostAgent = "lost the agent; waiting for it to come back"

func (a *app) remarkLost() { a.remark(lostAgent) }
