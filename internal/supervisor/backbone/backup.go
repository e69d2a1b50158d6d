package backbone

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/history"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/snapshots"
)

// A backup is this line, a frame with the last position, the oldest and the latest snapshot, and a history.
const backupFormat disk.Format = "rel-backup 1\n"

// Backup writes the retained log, as far as this host knows it, and its snapshots. It holds no keys.
func (b *Backbone) Backup(ctx context.Context, w io.Writer) error {
	return cannot("back up the log", b.backup(ctx, w))
}

func (b *Backbone) backup(ctx context.Context, w io.Writer) error {
	_, t := b.current()
	ctx, release := t.bind(ctx)
	defer release()
	oldest, err := b.OldestSnapshot()
	if err != nil {
		return err
	}
	latest, err := b.fetchNewest(ctx, t)
	if err != nil {
		return err
	}
	_, end := t.extent()
	if b.Cluster().Quorum {
		if end, err = b.Last(ctx); err != nil {
			return err
		}
	}
	end = max(end, latest.Position)
	out := bufio.NewWriter(w)
	err = errors.Join(backupFormat.Write(out), disk.WriteFrame(out, encodeNumber(end)), oldest.Write(out), latest.Write(out))
	if err != nil {
		return err
	}
	if err := history.Encode(out, retained(end, func(after Position) (page, error) { return b.nextPage(ctx, t, after) })); err != nil {
		return err
	}
	return out.Flush()
}

// Restore gives this lone host the history in a backup, under a new lineage. Its own log is set aside,
// and stays in use unless the whole backup is sound.
func (b *Backbone) Restore(ctx context.Context, r io.Reader) error {
	if b.roster().Clustered {
		return cannot("restore", errClustered)
	}
	// The backup may come slowly, so it is unpacked where the keeper does not look.
	staging, err := os.MkdirTemp(b.config.Dir, stagingPrefix)
	if err != nil {
		return cannot("restore", err)
	}
	defer os.RemoveAll(staging)
	next := newLineage(0)
	if next.Base, err = b.unpack(bufio.NewReader(r), layout(staging), next); errors.Is(err, disk.ErrDamaged) {
		return fmt.Errorf("cannot restore: %w; give a whole file that `relctl backup` wrote", err)
	} else if err != nil {
		return cannot("restore", err)
	}
	return cannot("restore", b.switchLineage(ctx, func(s *state) error {
		if s.Roster.Clustered {
			return errClustered
		}
		next.Version = s.Roster.Version + 1
		*s = state{Node: s.Node, Roster: next}
		if err := errors.Join(ctx.Err(), disk.MakeDir(b.files.logs())); err != nil {
			return err
		}
		return disk.Rename(layout(staging).lineage(next.Lineage), b.files.lineage(next.Lineage))
	}))
}

func (b *Backbone) unpack(r io.Reader, into layout, next roster.Roster) (Position, error) {
	if err := backupFormat.Expect(r); err != nil {
		return 0, err
	}
	end, err := decodeNumber(disk.ReadFrame(r, 8))
	if err != nil {
		return 0, err
	}
	for range 2 {
		s, err := snapshots.Read(r)
		if err == nil && s.Position > end {
			err = disk.ErrDamaged
		}
		if err == nil && s.Position > 0 {
			err = into.snapshots(next.Lineage).Save(s, 0)
		}
		if err != nil {
			return 0, err
		}
	}
	return end, history.Write(into.history(next), func(yield func(Record, error) bool) {
		for rec, err := range history.Decode(r) {
			if err == nil && rec.Position > end {
				err = disk.ErrDamaged
			}
			if !yield(rec, err) {
				return
			}
		}
	}, b.config.MaxLogBytes)
}
