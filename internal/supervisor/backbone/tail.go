package backbone

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	tailRecords = 1024
	tailBytes   = 1 << 20
)

// tail is what this host knows of one lineage of the log: its extent and its newest records.
// Followers that keep up are served from here and touch neither the store nor the network.
type tail struct {
	lineage string
	ctx     context.Context // ends, with ErrNewLineage or ErrClosed, when the host leaves this lineage
	cancel  context.CancelCauseFunc
	grown   broadcast
	// unfed is the position of the last record that hosts must come and fetch.
	unfed atomic.Uint64

	mu         sync.Mutex
	first, end Position
	recent     []Record // consecutive
	bytes      int
}

func newTail(ctx context.Context, lineage string) *tail {
	t := &tail{lineage: lineage}
	t.ctx, t.cancel = context.WithCancelCause(ctx)
	return t
}

// bind returns a context that also ends when the lineage does.
func (t *tail) bind(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	if t.ctx.Err() != nil {
		cancel(context.Cause(t.ctx))
	}
	stop := context.AfterFunc(t.ctx, func() { cancel(context.Cause(t.ctx)) })
	return ctx, func() { stop(); cancel(nil) }
}

// add takes committed records. Several voters may report the same.
func (t *tail) add(records ...Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range records {
		t.keep(r)
	}
	t.grown.fire()
}

func (t *tail) keep(r Record) {
	if n := len(t.recent); n > 0 {
		if last := t.recent[n-1].Position; r.Position <= last {
			return
		} else if r.Position > last+1 {
			t.recent, t.bytes = nil, 0
		}
	}
	t.recent = append(t.recent, r)
	t.bytes += len(r.Data)
	// A record stays until tailBytes have followed it, as a large one is what hosts come to fetch.
	for len(t.recent) > tailRecords || t.bytes-len(t.recent[0].Data) > tailBytes {
		t.bytes -= len(t.recent[0].Data)
		t.recent[0] = Record{}
		t.recent = t.recent[1:]
	}
	t.end = max(t.end, r.Position)
}

// reach notes that the log goes at least as far as end.
func (t *tail) reach(end Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if end > t.end {
		t.end = end
		t.grown.fire()
	}
}

// trim notes where the retained log starts.
func (t *tail) trim(first Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.first = first
}

// extent returns zero for first until a store has reported.
func (t *tail) extent() (first, end Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.first, t.end
}

// since returns the recent records after a position. They may start later than the next one.
func (t *tail) since(after Position) []Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.recent) == 0 {
		return nil
	}
	oldest := t.recent[0].Position
	skip := min(max(after+1, oldest)-oldest, Position(len(t.recent)))
	return slices.Clone(t.recent[skip:])
}

// page returns the records that come next, if they are among the recent ones.
func (t *tail) page(after Position) (_ page, found bool) {
	recent := t.since(after)
	return page{records: recent}, len(recent) > 0 && recent[0].Position == after+1
}
