package agent

import (
	"context"
	"os"
	"runtime/debug"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
)

const (
	busyGCPercent = 100 // Go's default
	idleGCPercent = 50
	idleAfter     = 5 * time.Second
)

// paceCollector keeps the heap small while nothing happens, which is nearly
// always. The first event then finds room, so a recovery seldom waits for the collector.
func paceCollector(ctx context.Context, books *ledger.Ledger) {
	if os.Getenv("GOGC") != "" {
		return
	}
	sub := books.Subscribe()
	defer sub.Close()
	for {
		debug.SetGCPercent(busyGCPercent)
		for notice.Pause(ctx, idleAfter) && sub.Take() {
			continue
		}
		debug.SetGCPercent(idleGCPercent)
		if !sub.Wait(ctx, 0) {
			return
		}
	}
}
