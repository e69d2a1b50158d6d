package backbone

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"

	"rel/internal/supervisor/backbone/internal/history"
	"rel/internal/supervisor/backbone/internal/record"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/store"
)

// endMark is a file with a position that the only copy of the log has reached, and its complement.
// It is written after the store's sync and never synced itself, so it can lag but never lead.
type endMark string

func (m endMark) write(end Position) {
	file, err := os.OpenFile(string(m), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return
	}
	_, _ = file.Write(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(end)), ^uint64(end)))
	_ = file.Close()
}

func (m endMark) read() Position {
	content, _ := os.ReadFile(string(m))
	if len(content) != 16 || binary.BigEndian.Uint64(content) != ^binary.BigEndian.Uint64(content[8:]) {
		return 0
	}
	return Position(binary.BigEndian.Uint64(content))
}

// floor is the highest position known to have been used.
func (b *Backbone) floor(t *tail) Position {
	_, floor := t.extent()
	for _, position := range b.files.snapshots(t.lineage).Positions() {
		floor = max(floor, position)
	}
	return max(floor, endMark(b.files.endMark(t.lineage)).read())
}

func (b *Backbone) writeHistory(r roster.Roster, records record.Sequence) error {
	return history.Write(b.files.history(r), records, b.config.MaxLogBytes)
}

// rebuild moves what is left of the only copy of the log to a fresh store.
func (b *Backbone) rebuild(r roster.Roster, t *tail, cause error) error {
	if err := b.writable(); err != nil {
		return err
	}
	end, err := b.salvage(t.ctx, r, t, r.Renewed(0))
	if err != nil {
		return errors.Join(cause, err)
	}
	if exists(b.files.store(r)) {
		if err := b.files.setAside(b.files.store(r)); err != nil {
			return err
		}
	}
	b.problems.raise(RecordsLost, "the log in %s was damaged (%v) and has been rebuilt from what was left, "+
		"so some history may be missing; check the disk", b.config.Dir, cause)
	return b.commit(func(s *state) error {
		s.Roster = s.Roster.Renewed(end)
		return nil
	})
}

// salvage writes, as the history of next, all that this host still has of the closed generation r:
// its history, its store and the records in memory. It returns the last position that was used.
func (b *Backbone) salvage(ctx context.Context, r roster.Roster, t *tail, next roster.Roster) (Position, error) {
	config := b.storeConfig(r)
	config.Dir = filepath.Join(b.files.generation(r), "salvage")
	defer os.RemoveAll(config.Dir)
	remains, err := store.Salvage(ctx, b.files.store(r), config)
	if err != nil {
		return 0, err
	}
	defer remains.Close()
	state, err := remains.State()
	if err != nil {
		return 0, err
	}
	if seal, err := remains.FirstSeal(ctx); err != nil {
		return 0, err
	} else if seal != 0 {
		state.Last = seal - 1
	}
	earlier := &history.File{Path: b.files.history(r)}
	var last Position
	err = b.writeHistory(next, func(yield func(Record, error) bool) {
		for {
			records, _ := earlier.Read(last) // damage ends it early
			if len(records) == 0 {
				var err error
				if records, err = readStore(ctx, remains, last, state.Last); err != nil {
					yield(Record{}, err)
					return
				}
			}
			if recent := t.since(last); len(records) == 0 || len(recent) > 0 && recent[0].Position < records[0].Position {
				records = recent
			}
			if len(records) == 0 {
				return
			}
			for _, rec := range pageOf(records[0].Position-1, records).records {
				if last = rec.Position; !yield(rec, nil) {
					return
				}
			}
		}
	})
	return max(last, state.Last, r.Base, b.floor(t)), err
}
