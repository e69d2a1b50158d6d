package ledger

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// A snapshot is saved after so much of the log, which bounds the start-up time.
// An agent that starts without a quorum has nothing else to go by, so one is also
// saved when things have been quiet: for a moment if they concerned this host.
const (
	snapshotEvents  = 2000
	snapshotBytes   = 4 << 20
	snapshotQuiet   = time.Second
	snapshotLeisure = 30 * time.Second
	snapshotRetry   = 2 * time.Second
)

// backlog is how much of the log the last snapshot lacks. own counts the events that concern this host.
type backlog struct{ events, bytes, own int }

func (b *backlog) add(more backlog) {
	b.events, b.bytes, b.own = b.events+more.events, b.bytes+more.bytes, b.own+more.own
}

// concerns reports whether a host that missed an event might do wrong by its own tasks. It needs the lock.
func (l *Ledger) concerns(e supervisor.Event, changedTasks []string) bool {
	switch e.Body.(type) {
	case supervisor.Command, supervisor.PolicyChange:
		return true
	}
	return e.Node == l.Node || slices.ContainsFunc(changedTasks, func(name string) bool {
		task := l.committed.Tasks[name]
		return task == nil || task.Node == l.Node
	})
}

// Events wait while the state is encoded, which takes as long as it is large.
// So a large one is saved more seldom, and its cost for each event stays the same.

func (b backlog) outweighs(snapshotSize int) bool {
	return b.events >= snapshotEvents && b.bytes >= snapshotSize || b.bytes >= snapshotBytes
}

// quietBefore takes a stagger from 1 to 2, so that hosts that share a machine or a disk do not all save at once.
func (b backlog) quietBefore(snapshotSize int, stagger float64) time.Duration {
	quiet := snapshotQuiet * time.Duration(snapshotSize>>18)
	if b.own == 0 {
		quiet = max(quiet, snapshotLeisure)
	}
	return max(snapshotQuiet, time.Duration(stagger*float64(quiet)))
}

func (l *Ledger) save(ctx context.Context) {
	stagger := 1 + rand.Float64()
	for wait := time.Duration(0); l.toSave.Wait(ctx, wait); {
		l.mu.RLock()
		unsaved, size := l.unsaved, l.savedSize
		wait = unsaved.quietBefore(size, stagger) - time.Since(l.delivered)
		l.mu.RUnlock()
		switch {
		case unsaved == backlog{}:
			wait = 0
		case wait <= 0 || unsaved.outweighs(size):
			began := time.Now()
			// A failure is shown as a problem until a snapshot is saved, however busy the log is.
			for wait = 0; !l.Save(); {
				if !notice.Pause(ctx, snapshotRetry) {
					return
				}
			}
			if unsaved.outweighs(size) {
				continue
			}
			// On a host that is short of time, saving must not add to that.
			notice.Pause(ctx, min(restPerCopy*time.Since(began), snapshotLeisure))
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
	l.unsaved.add(backlog{-unsaved.events, -unsaved.bytes, -unsaved.own})
	l.savedCluster, l.savedSize = cluster, len(data)
	l.mu.Unlock()
	return true
}
