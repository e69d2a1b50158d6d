package backbone

import (
	"context"
	"sync"
)

const (
	tailRecords = 1024
	tailBytes   = 1 << 20
)

// A signal wakes everyone who waits for a change. The zero value is ready.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next fire closes. Take it before looking at what may change.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}

// A nudge asks one goroutine to look again. Nudges merge and never block.
type nudge chan struct{}

func newNudge() nudge { return make(nudge, 1) }

func (n nudge) give() {
	select {
	case n <- struct{}{}:
	default:
	}
}

// tail is what this host knows of one lineage of the log: its extent and its newest records.
// Followers that keep up are served from here and touch neither the store nor the network.
type tail struct {
	lineage string
	ctx     context.Context // ends, with ErrNewLineage or ErrClosed, when the host leaves this lineage
	cancel  context.CancelCauseFunc
	grown   signal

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

// add takes a committed record. Each voter reports every record, so most calls repeat one.
func (t *tail) add(r Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := len(t.recent); n > 0 {
		if last := t.recent[n-1].Position; r.Position <= last {
			return
		} else if r.Position > last+1 {
			t.recent, t.bytes = nil, 0
		}
	}
	t.recent = append(t.recent, r)
	t.bytes += len(r.Data)
	for len(t.recent) > tailRecords || t.bytes > tailBytes {
		t.bytes -= len(t.recent[0].Data)
		t.recent[0] = Record{}
		t.recent = t.recent[1:]
	}
	t.end = max(t.end, r.Position)
	t.grown.fire()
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
	return append([]Record(nil), t.recent[skip:]...)
}
