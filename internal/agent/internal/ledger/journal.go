package ledger

import (
	"context"
	"log/slog"

	"rel/internal/supervisor"
)

// logEntries writes this host's part of the history to its own journal.
func (l *Ledger) logEntries(entries []supervisor.Entry) {
	for _, e := range entries {
		if e.Node != l.Node && e.Kind != supervisor.EntryNode && e.Kind != supervisor.EntryPolicy {
			continue
		}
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
}
