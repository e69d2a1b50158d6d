package ledger

import (
	"context"
	"slices"
)

// CatchUp returns once the committed state includes all that the log held when it was called.
func (l *Ledger) CatchUp(ctx context.Context) error {
	last, err := l.Log.Last(ctx)
	if err != nil {
		return err
	}
	return l.Await(ctx, func(View) bool { return l.position >= last })
}

// Flush returns once the log has all the events that the view included when it was called.
func (l *Ledger) Flush(ctx context.Context) error {
	var last *pendingEvent
	l.Read(func(View) {
		if t := l.tentative; t != nil && t.next > 0 {
			last = l.pending[t.next-1]
		}
	})
	if last == nil {
		return nil
	}
	return l.Await(ctx, func(View) bool { return !slices.Contains(l.pending, last) })
}
