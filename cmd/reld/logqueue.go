package main

import (
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	maxUnloggedBytes = 4 << 20
	// lastLinesPatience is how long an agent that ends waits for its journal.
	lastLinesPatience = 2 * time.Second
)

// logQueue takes lines without ever waiting, since a stalled journal must not stall recovery.
type logQueue struct {
	added, closing, closed chan struct{}

	mu      sync.Mutex
	waiting []byte
	leftOut int
}

// newLogger returns a logger that writes to out, and a function that waits for its last lines.
func newLogger(out io.Writer, journal, debug bool) (logger *slog.Logger, finish func()) {
	q := &logQueue{added: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{})}
	go q.drain(out, slog.New(newLogHandler(out, journal, debug)))
	return slog.New(newLogHandler(q, journal, debug)), q.finish
}

func (q *logQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting)+len(line) > maxUnloggedBytes {
		q.leftOut++
	} else {
		q.waiting = append(q.waiting, line...)
	}
	select {
	case q.added <- struct{}{}:
	default:
	}
	return len(line), nil
}

func (q *logQueue) drain(out io.Writer, unqueued *slog.Logger) {
	defer close(q.closed)
	for last := false; !last; {
		select {
		case <-q.added:
		case <-q.closing:
			last = true
		}
		q.mu.Lock()
		lines, leftOut := q.waiting, q.leftOut
		q.waiting, q.leftOut = nil, 0
		q.mu.Unlock()
		if len(lines) > 0 {
			_, _ = out.Write(lines) // There is nowhere to report it.
		}
		if leftOut > 0 {
			unqueued.Warn("the journal was too slow for some lines; see relctl events", "count", leftOut)
		}
	}
}

func (q *logQueue) finish() {
	close(q.closing)
	select {
	case <-q.closed:
	case <-time.After(lastLinesPatience):
	}
}
