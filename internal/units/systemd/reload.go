package systemd

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A reload waits until requests have paused and every Attach that is under way
// has joined it, but not for ever.
const (
	reloadLull    = 10 * time.Millisecond
	reloadLongest = 10 * time.Second
)

// reloader has one daemon-reload serve many callers, for systemd does nothing
// else during one, and each takes longer the more units there are.
type reloader struct {
	link *link
	// turn is held by the batch that is gathering or reloading.
	turn      sync.Mutex
	attaching atomic.Int64

	mu   sync.Mutex
	next *batch
}

type batch struct {
	size   int64
	joined time.Time
	done   chan struct{}
	err    error
}

// reload returns after a reload that began after the call.
func (r *reloader) reload(ctx context.Context) error {
	r.mu.Lock()
	if r.next == nil {
		r.next = &batch{done: make(chan struct{})}
		go r.run(r.next)
	}
	b := r.next
	b.size++
	b.joined = time.Now()
	r.mu.Unlock()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *reloader) run(b *batch) {
	r.turn.Lock()
	defer r.turn.Unlock()
	for began := time.Now(); !r.seal(b, began); {
		time.Sleep(reloadLull / 2)
	}
	if err := r.link.manage(r.link.life, "Reload"); err != nil {
		b.err = fmt.Errorf("systemd cannot reload its units: %w", err)
	}
	close(b.done)
}

func (r *reloader) seal(b *batch, began time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	gathering := time.Since(b.joined) < reloadLull || b.size < r.attaching.Load()
	if gathering && time.Since(began) < reloadLongest {
		return false
	}
	r.next = nil
	return true
}
