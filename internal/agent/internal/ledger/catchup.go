package ledger

import "context"

// CatchUp returns once the committed state includes all that the log held when it was called.
func (l *Ledger) CatchUp(ctx context.Context) error {
	last, err := l.Log.Last(ctx)
	if err != nil {
		return err
	}
	return l.Await(ctx, func(View) bool { return l.position >= last })
}
