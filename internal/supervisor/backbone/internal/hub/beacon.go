package hub

import (
	"bytes"
	"time"
)

const (
	// BeaconInterval is how often a hub's voter must call Beacon.
	BeaconInterval = 250 * time.Millisecond
	// neglect is just above the time between two leases, which then need no beacon between them.
	neglect = 450 * time.Millisecond
	// newcomer is how long a host that has connected may take to subscribe.
	newcomer = time.Second
	// repeatInterval makes up for a beacon that a host has missed.
	repeatInterval = 3 * time.Second
)

// Beacon tells the members of the voter's state, and keeps their links from
// falling silent. News goes to all. A repetition goes only to those who have
// been told nothing else lately, as waking a host costs more than all it does then.
func (h *Hub) Beacon(kind Kind, data []byte) {
	h.mu.Lock()
	toAll := !bytes.Equal(data, h.lastBeacon) || time.Since(h.beaconed) >= repeatInterval
	if toAll {
		h.lastBeacon, h.beaconed = data, time.Now()
	}
	var neglected []guest
	for _, g := range h.guests {
		if !toAll && h.needsReminder(g, time.Now()) {
			neglected = append(neglected, g)
		}
	}
	h.mu.Unlock()
	if toAll {
		h.feed(kind, data)
	}
	for _, g := range neglected {
		h.direct(g, kind, data)
	}
}

// needsReminder needs the lock.
func (h *Hub) needsReminder(g guest, now time.Time) bool {
	return !g.applicant && (now.Sub(g.since) < newcomer || now.Sub(h.told[g.name]) >= neglect)
}
