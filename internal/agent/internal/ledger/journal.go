package ledger

import (
	"context"
	"log/slog"

	"rel/internal/supervisor"
)

// maxUnlogged bounds the entries that wait for a slow journal. The history has them all.
const maxUnlogged = 10_000

// logEntries queues this host's part of the history for its own journal. It
// needs the lock, and so must not write: a stalled journal would stall recovery.
func (l *Ledger) logEntries(entries []supervisor.Entry) {
	for _, e := range entries {
		switch {
		case e.Node != l.Node && e.Kind != supervisor.EntryNode && e.Kind != supervisor.EntryPolicy:
			continue
		case len(l.unlogged) < maxUnlogged:
			l.unlogged = append(l.unlogged, e)
		default:
			l.leftOut++
		}
		l.toLog.Raise()
	}
}

func (l *Ledger) journal(ctx context.Context) {
	for l.toLog.Wait(ctx, 0) {
		l.writeJournal()
	}
}

func (l *Ledger) writeJournal() {
	l.mu.Lock()
	entries, leftOut := l.unlogged, l.leftOut
	l.unlogged, l.leftOut = nil, 0
	l.mu.Unlock()
	for _, e := range entries {
		level := slog.LevelInfo
		if e.Kind == supervisor.EntryError || e.Kind == supervisor.EntryFailure {
			level = slog.LevelWarn
		}
		text := e.Text
		if e.About.Name != "" {
			text = e.About.Name + ": " + text
		}
		l.Logger.Log(context.Background(), level, text)
	}
	if leftOut > 0 {
		l.Logger.Warn("the journal was too slow for some entries; see relctl events", "count", leftOut)
	}
}
