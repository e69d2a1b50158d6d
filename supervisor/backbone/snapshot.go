package backbone

import (
	"context"
	"fmt"

	"rel/supervisor/backbone/internal/snapshots"
)

// Snapshot is the caller's state, as Data of up to 256 MiB, after the record at Position.
type Snapshot = snapshots.Snapshot

// SaveSnapshot stores a snapshot on this host, atomically. After a change of lineage it returns
// ErrNewLineage until LatestSnapshot or FetchSnapshot has been called: s would be of the old log.
func (b *Backbone) SaveSnapshot(s Snapshot) error {
	b.mu.Lock()
	t := b.resumed
	b.mu.Unlock()
	b.snapshotting.Lock()
	defer b.snapshotting.Unlock()
	if err := context.Cause(t.ctx); err != nil {
		return fmt.Errorf("cannot save a snapshot: %w", err)
	}
	first, _ := t.extent()
	if err := b.files.snapshots(t.lineage).Save(s, first); err != nil {
		b.problems.raise(SnapshotFailed, "cannot save a snapshot: %v; free space on that disk or repair it", err)
		return fmt.Errorf("cannot save a snapshot: %w", err)
	}
	b.problems.clear(SnapshotFailed)
	return nil
}

// resume notes that the caller is starting again on the current lineage.
func (b *Backbone) resume() *tail {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resumed = b.tail
	return b.tail
}

// LatestSnapshot returns this host's newest undamaged snapshot, or the zero Snapshot.
func (b *Backbone) LatestSnapshot() (Snapshot, error) {
	return b.files.snapshots(b.resume().lineage).Latest()
}

// OldestSnapshot returns this host's oldest snapshot that Follow can go on from.
// It is the zero Snapshot if the log is whole, or if there is none.
func (b *Backbone) OldestSnapshot() (Snapshot, error) {
	_, t := b.current()
	first, _ := t.extent()
	if rep := b.local(t); rep != nil {
		// The log may have been trimmed since the keeper last looked.
		if state, err := rep.store.State(); err == nil && state.First > rep.report.Load().storeStart() {
			first = state.First
		}
	}
	if first <= 1 {
		return Snapshot{}, nil
	}
	return b.files.snapshots(t.lineage).Oldest(first)
}
