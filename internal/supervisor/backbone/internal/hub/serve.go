package hub

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/roster"
)

const (
	maxRequestsPerHost = 32
	requestTimeout     = 20 * time.Second
	// All hosts want a new policy at the same moment. They are served maxBulky at a time,
	// and turned away after bulkyPatience, which is before they would give up and ask again.
	maxBulky      = 2
	bulkyPatience = 2 * time.Second
)

var errBusy = errors.New("too many requests at once")

func (h *Hub) serve(msg *nats.Msg) {
	tokens := strings.Split(msg.Subject, ".")
	from, op, reply := roster.Fingerprint(tokens[1]), Operation(tokens[2]), "answer."+tokens[1]+"."+tokens[3]
	turnAway := func() { _ = h.conn.Publish(reply, encodeAnswer(nil, errBusy)) }
	if h.count(from, +1) > maxRequestsPerHost {
		h.count(from, -1)
		turnAway()
		return
	}
	go func() {
		defer h.count(from, -1)
		via := h.conn
		if slices.Contains(h.config.Bulky, op) {
			select {
			case h.bulkSlots <- struct{}{}:
				defer func() { <-h.bulkSlots }()
				via = h.bulkConn
			case <-time.After(bulkyPatience):
				turnAway()
				return
			}
		}
		ctx, cancel := context.WithTimeout(h.ctx, requestTimeout)
		defer cancel()
		_ = via.Publish(reply, encodeAnswer(h.config.Serve(ctx, from, op, msg.Data)))
	}()
}

func (h *Hub) count(from roster.Fingerprint, change int) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	n := h.requests[from] + change
	if h.requests[from] = n; n == 0 {
		delete(h.requests, from)
	}
	return n
}
