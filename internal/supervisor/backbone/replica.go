package backbone

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/supervisor/backbone/internal/history"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/store"
)

var (
	errSealed = errors.New("the log is moving to a new store")
	errBehind = errors.New("no voter in reach has those records yet")
)

// replica is this voter's copy of one generation of the log: a running store and the history before it.
type replica struct {
	roster  roster.Roster // as it was when the store opened
	voters  []string      // fixed for the generation
	store   *store.Store
	history atomic.Pointer[history.File]
	ctx     context.Context // ends when the store closes
	cancel  context.CancelFunc
	// accepted is told of each record as end passes it. A jump comes as a record with no Node.
	accepted func(Record)

	historyDamaged atomic.Bool
	// refilling is set from an empty start until the store has caught up. Its vote elects nobody meanwhile.
	refilling atomic.Bool
	report    atomic.Pointer[report]
	advanced  broadcast

	// The keeper alone uses these, to notice a copy that is stuck.
	lastSeen Position
	lookedAt time.Time
	stuckFor time.Duration

	mu sync.Mutex
	// No seal lies at or before end. Nothing later is acknowledged or shown to a reader.
	end    Position
	sealed bool
}

// report is the store's state when it was last looked at. Looking blocks if the disk stalls.
type report struct {
	store.State
	taken       time.Time
	leaderSince time.Time
	first       Position // of the history, or else the store
}

func (r *replica) close() {
	r.cancel()
	r.store.Close()
}

func (r *replica) progress() (end Position, sealed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.end, r.sealed
}

// offer takes a committed entry if it is the next one.
func (r *replica) offer(entry store.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sealed || entry.Position != r.end+1 {
		return
	}
	if r.sealed = entry.Seal; !r.sealed {
		r.end++
		r.accepted(entry.Record)
	}
	r.advanced.fire()
}

// catchUp moves end to last, a position that this copy of the store has reached, or to the seal.
func (r *replica) catchUp(ctx context.Context, last Position) error {
	if end, sealed := r.progress(); sealed || end >= last {
		return nil
	}
	seal, err := r.store.FirstSeal(ctx)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if seal != 0 {
		r.sealed, last = true, seal-1
	}
	if last > r.end {
		r.end = last
		r.accepted(Record{Position: last})
	}
	r.advanced.fire()
	return nil
}

// await returns once a committed position is known to lie before any seal.
func (r *replica) await(ctx context.Context, position Position) error {
	for patience := time.Millisecond; ; patience = min(2*patience, 50*time.Millisecond) {
		advanced := r.advanced.next()
		if end, sealed := r.progress(); end >= position {
			return nil
		} else if sealed {
			return errSealed
		}
		if err := pause(ctx, advanced, patience); err != nil {
			return err
		}
		if end, _ := r.progress(); end < position {
			if state, err := r.store.State(); err == nil {
				_ = r.catchUp(ctx, state.Last) // tried again on the next turn
			}
		}
	}
}

// bind returns a context that also ends when the store closes.
func (r *replica) bind(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(r.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

func (r *replica) append(ctx context.Context, rec Record) (Position, error) {
	if _, sealed := r.progress(); sealed {
		return 0, errSealed
	}
	if err := r.store.Fault(); err != nil && !r.roster.Replicated() {
		return 0, err
	}
	rec.Voter = slices.Contains(r.voters, rec.Node)
	ctx, release := r.bind(ctx)
	defer release()
	var err error
	rec.Position, err = r.store.Append(ctx, rec)
	if !r.roster.Replicated() {
		if err == nil {
			err = r.store.CheckFiles()
		} else if ctx.Err() == nil {
			r.store.Condemn(err)
		}
	}
	if err != nil {
		return 0, err
	}
	r.offer(store.Entry{Record: rec})
	return rec.Position, r.await(ctx, rec.Position)
}

func (r *replica) last(ctx context.Context) (Position, error) {
	ctx, release := r.bind(ctx)
	defer release()
	last, err := r.store.Last(ctx)
	if err != nil {
		return 0, err
	}
	if err := r.await(ctx, last); err != nil {
		return 0, err
	}
	if _, sealed := r.progress(); sealed {
		return 0, errSealed // the next generation may be further on
	}
	return last, nil
}

// page is the answer to a read: the records that come next or, if those are gone, where the log resumes.
type page struct {
	records []Record
	resume  Position
}

// pageOf keeps the records that follow after without a hole.
func pageOf(after Position, records []Record) page {
	n := 0
	for n < len(records) && records[n].Position == after+Position(n)+1 {
		n++
	}
	if n == 0 {
		return page{resume: records[0].Position}
	}
	return page{records: records[:n]}
}

func (r *replica) read(ctx context.Context, after Position) (page, error) {
	ctx, release := r.bind(ctx)
	defer release()
	next, err := r.find(ctx, after)
	if errors.Is(err, store.ErrNoLog) {
		err = errBehind
	}
	return next, err
}

func (r *replica) find(ctx context.Context, after Position) (page, error) {
	end, _ := r.progress()
	if after >= end {
		return page{}, errBehind
	}
	// The base is zero when a lone host has lost its state files, so the history is tried up to the store's start.
	if seen := r.report.Load(); after < r.roster.Base || seen != nil && after+1 < seen.First {
		records, err := r.history.Load().Read(after)
		if len(records) > 0 {
			return pageOf(after, records), nil
		}
		if err != nil && after < r.roster.Base && r.roster.Replicated() {
			r.historyDamaged.Store(true)
			return page{}, errBehind
		}
		if after < r.roster.Base {
			return page{resume: max(r.roster.Base+1, seen.storeStart())}, nil
		}
	}
	state, err := r.store.State()
	if err != nil {
		return page{}, err
	}
	if state.Last <= after {
		return page{}, errBehind
	}
	end = min(end, state.Last)
	records, err := readStore(ctx, r.store, after, end)
	if err != nil {
		return page{}, err
	}
	result := page{resume: end + 1}
	if len(records) > 0 {
		result = pageOf(after, records)
	}
	if result.resume != 0 && r.roster.Replicated() {
		if state, err := r.store.State(); err != nil || after+1 >= state.First {
			r.store.Condemn(fmt.Errorf("record %d is unreadable", after+1))
			return page{}, errBehind
		}
	}
	return result, nil
}

func (r *report) storeStart() Position {
	if r == nil {
		return 0
	}
	return r.First
}

// readStore returns the next readable records up to end, which the store has reached.
// The store cannot say where damage ends, so this takes ever longer steps over it.
func readStore(ctx context.Context, s *store.Store, after, end Position) ([]Record, error) {
	for step := Position(0); after+step < end; step = max(1, 2*step) {
		entries, err := s.Read(ctx, after+step)
		if err != nil {
			return nil, err
		}
		if len(entries) == 0 {
			continue
		}
		var records []Record
		for _, entry := range entries {
			if entry.Position <= end {
				records = append(records, entry.Record)
			}
		}
		return records, nil
	}
	return nil, nil
}
