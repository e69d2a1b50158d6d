package ledger

import (
	"context"
	"errors"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// A snapshot is saved after this much of the log, which bounds the start-up
// time, and whenever things have been quiet for a moment, since an agent that
// starts without a quorum has nothing else to go by.
const (
	snapshotEvents = 2000
	snapshotBytes  = 4 << 20
	snapshotQuiet  = time.Second
	snapshotRetry  = 2 * time.Second
)

// backlog is how much of the log the last snapshot lacks.
type backlog struct{ events, bytes int }

func (b *backlog) add(events, bytes int) { b.events, b.bytes = b.events+events, b.bytes+bytes }

// Events wait while the state is encoded, which takes as long as it is large.
// So a large one is saved more seldom, and its cost for each event stays the same.

func (b backlog) outweighs(snapshotSize int) bool {
	return b.events >= snapshotEvents && b.bytes >= snapshotSize || b.bytes >= snapshotBytes
}

func quietBefore(snapshotSize int) time.Duration {
	return snapshotQuiet * time.Duration(max(1, snapshotSize>>20))
}

func (l *Ledger) save(ctx context.Context) {
	for wait := time.Duration(0); l.toSave.Wait(ctx, wait); {
		l.mu.RLock()
		unsaved, size := l.unsaved, l.savedSize
		wait = quietBefore(size) - time.Since(l.delivered)
		l.mu.RUnlock()
		switch {
		case unsaved == backlog{}:
			wait = 0
		case wait <= 0 || unsaved.outweighs(size):
			// A failure is shown as a problem until a snapshot is saved, however busy the log is.
			for wait = 0; !l.Save(); {
				if !notice.Pause(ctx, snapshotRetry) {
					return
				}
			}
		}
	}
}

// SavedCluster is what the last snapshot says of the cluster.
func (l *Ledger) SavedCluster() supervisor.Cluster {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.savedCluster
}

// Save saves a snapshot now, and reports whether the committed state is safe.
func (l *Ledger) Save() bool {
	l.saving.Lock()
	defer l.saving.Unlock()
	l.mu.RLock()
	unsaved, position, cluster := l.unsaved, l.position, l.committed.Cluster
	data, err := l.committed.Snapshot()
	l.mu.RUnlock()
	if unsaved == (backlog{}) {
		return true
	}
	// The log is folded again only from the snapshot on, so the history up to
	// there must be safe first. Failing that, the state matters more.
	if err := l.History.Sync(); err != nil {
		l.Logger.Debug("cannot sync the history", "error", err)
	}
	if err == nil {
		err = l.Log.SaveSnapshot(backbone.Snapshot{Position: position, Data: data})
	}
	if err != nil {
		if !errors.Is(err, backbone.ErrNewLineage) {
			l.Logger.Warn("cannot save a snapshot", "error", err)
		}
		return false
	}
	l.mu.Lock()
	l.unsaved.add(-unsaved.events, -unsaved.bytes)
	l.savedCluster, l.savedSize = cluster, len(data)
	l.mu.Unlock()
	return true
}
