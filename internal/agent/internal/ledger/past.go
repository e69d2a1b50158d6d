package ledger

import (
	"context"
	"errors"
	"fmt"

	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// ReadPast passes on the oldest state that this host can go on from, and then
// the records from there to the last that it has applied.
func (l *Ledger) ReadPast(ctx context.Context, begin func(*supervisor.State) error, deliver func(backbone.Record) error) error {
	snapshot, err := l.Log.OldestSnapshot()
	if err != nil {
		return fmt.Errorf("cannot read the state directory: %w", err)
	}
	state, err := restore(snapshot)
	if err == nil {
		err = begin(state)
	}
	l.mu.RLock()
	end := l.position
	l.mu.RUnlock()
	if err != nil || snapshot.Position >= end {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	atEnd := errors.New("read to the end")
	err = l.Log.Follow(ctx, snapshot.Position, func(records []backbone.Record) {
		for _, record := range records {
			if ctx.Err() != nil {
				return
			}
			if err := deliver(record); err != nil {
				stop(err)
			} else if record.Position >= end {
				stop(atEnd)
			}
		}
	})
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, atEnd):
		return nil
	case cause != nil:
		return cause
	}
	return fmt.Errorf("cannot read the log: %w; try again, or on a voter", err)
}
