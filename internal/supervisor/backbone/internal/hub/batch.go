package hub

import (
	"sync"
	"time"
)

const (
	// MaxRest is the longest that Stream holds an item back.
	MaxRest = 100 * time.Millisecond
	// Sending costs the voter a write, and the cluster a wake-up, for each member.
	// So after one batch the next waits this long for each. A lone item never waits.
	restPerGuest = 500 * time.Microsecond
	maxBatch     = 256 << 10
)

// batch holds what waits to be fed to all members in one message.
type batch struct {
	mu      sync.Mutex
	items   []byte
	resting bool
}

// Stream sends an item to every member, perhaps joined to its neighbours. They must be of one kind.
func (h *Hub) Stream(kind Kind, item []byte) {
	h.batch.mu.Lock()
	defer h.batch.mu.Unlock()
	h.batch.items = append(h.batch.items, item...)
	if !h.batch.resting {
		h.sendAndRest(kind)
	} else if len(h.batch.items) >= maxBatch {
		h.sendBatch(kind)
	}
}

func (h *Hub) sendBatch(kind Kind) {
	h.feed(kind, h.batch.items)
	h.batch.items = nil
}

func (h *Hub) sendAndRest(kind Kind) {
	if h.batch.resting = len(h.batch.items) > 0; !h.batch.resting {
		return
	}
	h.sendBatch(kind)
	time.AfterFunc(min(time.Duration(h.server.NumClients())*restPerGuest, MaxRest), func() {
		h.batch.mu.Lock()
		defer h.batch.mu.Unlock()
		h.sendAndRest(kind)
	})
}
