package backbone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"rel/internal/supervisor/backbone/internal/record"
	"rel/internal/supervisor/backbone/internal/snapshots"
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

// FetchSnapshot returns the newest snapshot that this host or a voter in reach holds, or the zero
// Snapshot. It does not save it. A host that does not vote waits until it reaches a voter.
func (b *Backbone) FetchSnapshot(ctx context.Context) (Snapshot, error) {
	t := b.resume()
	ctx, release := t.bind(ctx)
	defer release()
	for {
		newest, err := b.fetchNewest(ctx, t)
		if err == nil || refused(err) {
			return newest, err
		}
		if cause := pause(ctx, nil, 50*time.Millisecond); cause != nil {
			return Snapshot{}, fmt.Errorf("cannot fetch a snapshot: %w (%s)", cause, err.Error())
		}
	}
}

func (b *Backbone) fetchNewest(ctx context.Context, t *tail) (Snapshot, error) {
	own, err := b.files.snapshots(t.lineage).Latest()
	if err != nil {
		return Snapshot{}, refuse(err)
	}
	newest, answered := own.Position, b.roster().Votes(b.config.Node)
	var holder *peer
	for _, p := range b.livePeers() {
		position, err := decodeNumber(p.askBriefly(ctx, askSnapshot, nil))
		if err == nil && position > newest {
			newest, holder = position, p
		}
		answered = answered || err == nil
	}
	if !answered {
		return Snapshot{}, errors.New("no voter is in reach")
	}
	if holder == nil {
		return own, nil
	}
	return snapshots.Read(&chunks{fetch: func(offset int) ([]byte, error) {
		return holder.askBriefly(ctx, askChunk, append(encodeNumber(newest), encodeNumber(Position(offset))...))
	}})
}

// chunks reads a file from a voter.
type chunks struct {
	fetch  func(offset int) ([]byte, error)
	offset int
	unread []byte
}

func (c *chunks) Read(p []byte) (n int, err error) {
	if len(c.unread) == 0 {
		if c.unread, err = c.fetch(c.offset); err != nil || len(c.unread) == 0 {
			return 0, cmp.Or(err, io.EOF)
		}
		c.offset += len(c.unread)
	}
	n = copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (b *Backbone) serveChunk(t *tail, body []byte) ([]byte, error) {
	if len(body) != 16 {
		return nil, errMalformed
	}
	position, _ := decodeNumber(body, nil)
	offset, _ := decodeNumber(body[8:], nil)
	file, err := os.Open(b.files.snapshots(t.lineage).Path(position))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.NewSectionReader(file, int64(min(offset, 2*snapshots.MaxData)), record.PageBytes))
}
