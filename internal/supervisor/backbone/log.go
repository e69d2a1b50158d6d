package backbone

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"rel/internal/supervisor/backbone/internal/record"
)

// MaxRecord is the size of the largest record.
const MaxRecord = record.MaxData

type (
	// Position grows by one per record, from 1, and keeps its meaning when the log moves to a new store.
	Position = record.Position
	// Record is one entry of the log: its Position, the Node that appended it, whether that was
	// a Voter (as a lone host is), and its Data. All are the same for every reader, for ever.
	Record = record.Record
)

// ErrGap matches every *GapError.
var ErrGap = errors.New("records are missing from the log")

// GapError reports that the records between After and Resume have been trimmed or lost.
// Go on from a snapshot; if none reaches that far, follow again after Resume-1.
type GapError struct{ After, Resume Position }

func (e *GapError) Error() string {
	return fmt.Sprintf("records %d to %d are no longer in the log", e.After+1, e.Resume-1)
}

// Unwrap returns ErrGap.
func (*GapError) Unwrap() error { return ErrGap }

// A source answers for the log: this host's own replica, or a voter across the network.
type source interface {
	append(ctx context.Context, r Record) (Position, error)
	last(ctx context.Context) (Position, error)
	read(ctx context.Context, after Position) (page, error)
}

func checkRecord(data []byte) error {
	if len(data) > MaxRecord {
		return fmt.Errorf("cannot store a record of %d bytes: the limit is %d", len(data), MaxRecord)
	}
	return nil
}

// Append adds a record, and returns once it is synced on a majority of voters. It retries until ctx
// ends, so the record may be stored more than once, or despite an error. If the only copy of the
// log is on a disk that cannot be written, it fails within a second.
func (b *Backbone) Append(ctx context.Context, data []byte) (Position, error) {
	if err := checkRecord(data); err != nil {
		return 0, err
	}
	r := Record{Node: b.config.Node, Data: bytes.Clone(data)}
	var position Position
	err := b.insist(ctx, len(data), func(ctx context.Context, via source) (err error) {
		position, err = via.append(ctx, r)
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("cannot append to the log: %w", err)
	}
	return position, nil
}

// Last returns the position of the log's last record, or zero. It needs a quorum.
func (b *Backbone) Last(ctx context.Context) (Position, error) {
	var last Position
	_, t := b.current()
	err := b.insist(ctx, 0, func(ctx context.Context, via source) (err error) {
		last, err = via.last(ctx)
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("cannot find the end of the log: %w", err)
	}
	t.reach(last)
	return last, nil
}

// insist repeats a request that carries size bytes, through the best source each time, until it succeeds.
func (b *Backbone) insist(ctx context.Context, size int, request func(context.Context, source) error) error {
	_, t := b.current()
	ctx, release := t.bind(ctx)
	defer release()
	started := time.Now()
	timeout := time.Second + time.Duration(size)*time.Second/(4<<20)
	for ctx.Err() == nil {
		stirred := b.stirred.next()
		err := b.attempt(ctx, t, timeout, request)
		if err == nil || refused(err) {
			return err
		}
		if errors.Is(err, context.DeadlineExceeded) {
			timeout = min(2*timeout, 8*time.Second) // a slow disk must not be buried in repeats
		}
		if trouble := b.problems.message(StoreUnavailable); trouble != "" && b.holdsOnlyCopy() {
			if err = errors.New(trouble); time.Since(started) > retryInterval {
				return err
			}
		}
		if cause := pause(ctx, stirred, 25*time.Millisecond); cause != nil {
			return fmt.Errorf("%w (%s)", cause, err.Error())
		}
	}
	return context.Cause(ctx)
}

func (b *Backbone) holdsOnlyCopy() bool {
	r := b.roster()
	return r.Votes(b.config.Node) && !r.Replicated()
}

// local returns this host's replica of a lineage, if it is open.
func (b *Backbone) local(t *tail) *replica {
	if rep := b.replica.Load(); rep != nil && rep.roster.Lineage == t.lineage {
		return rep
	}
	return nil
}

// Follow delivers every record after a position, in order and as many at a time as it has, until ctx ends. It returns a *GapError
// if the next record is gone, and ErrNewLineage if the host changes logs. deliver must not modify Data.
func (b *Backbone) Follow(ctx context.Context, after Position, deliver func([]Record)) error {
	_, t := b.current()
	ctx, release := t.bind(ctx)
	defer release()
	for {
		next, err := b.nextPage(ctx, t, after)
		if err != nil {
			return err
		}
		if next.resume != 0 {
			return &GapError{after, next.resume}
		}
		if ctx.Err() == nil && t.ctx.Err() == nil {
			deliver(next.records)
			after = next.records[len(next.records)-1].Position
		}
	}
}

// nextPage waits for what follows a position.
func (b *Backbone) nextPage(ctx context.Context, t *tail, after Position) (page, error) {
	for ctx.Err() == nil {
		grown := t.grown.next()
		if recent, found := t.page(after); found {
			return recent, nil
		}
		if _, end := t.extent(); end <= after {
			select {
			case <-grown:
			case <-ctx.Done():
			}
			continue
		}
		if next, err := b.readPage(ctx, t, after); err == nil {
			return next, nil
		}
		_ = pause(ctx, nil, 25*time.Millisecond)
	}
	return page{}, context.Cause(ctx)
}

// readPage believes in a gap only if no source in reach can fill it.
func (b *Backbone) readPage(ctx context.Context, t *tail, after Position) (page, error) {
	var gap page
	var doubt error
	for _, from := range b.sources(t) {
		next, err := from.read(ctx, after)
		switch {
		case err == nil && next.resume == 0:
			return next, nil
		case err == nil && (gap.resume == 0 || next.resume < gap.resume):
			gap = next
		case err != nil && !errors.Is(err, errBehind):
			doubt = err
		}
	}
	if doubt == nil && gap.resume == 0 {
		doubt = errBehind
	}
	return gap, doubt
}
