package backbone

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

// network is this host's hub and its links. Nothing here waits for the disk.
type network struct {
	due      notice.Signal
	hub      atomic.Pointer[hub.Hub]
	peers    atomic.Pointer[[]*peer] // the other voters
	fetching atomic.Bool

	// Only the goroutine that runs connect uses these.
	tail    *tail
	standby hub.Standby
	laggard laggard
}

// peer is another voter.
type peer struct {
	name    string
	contact roster.Contact
	link    hub.Link
	stop    context.CancelFunc

	mu     sync.Mutex
	beacon beacon
	since  time.Time // when beacon.Leader last changed
}

func (p *peer) heard() (beacon, time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.beacon, p.since
}

func (b *Backbone) peers() []*peer {
	if peers := b.network.peers.Load(); peers != nil {
		return *peers
	}
	return nil
}

func (b *Backbone) livePeers() []*peer {
	return slices.DeleteFunc(slices.Clone(b.peers()), func(p *peer) bool { return !p.link.Live() })
}

func (b *Backbone) identity() trust.Identity {
	s, _ := b.current()
	return trust.Identity{Key: s.Key, Chain: [][]byte{s.Certificate, s.Roster.Authority}}
}

// connect keeps the hub and the links in step with the roster, and sends the beacons.
func (b *Backbone) connect() {
	n := &b.network
	defer b.disconnect()
	for {
		s, t := b.current()
		if n.tail != t {
			b.disconnect()
			n.tail, n.laggard = t, laggard{}
		}
		interval := time.Hour
		if s.Roster.Clustered {
			interval = retryInterval
			b.listen(s.Roster, t)
			b.link(s.Roster, t)
		}
		if h := n.hub.Load(); h != nil {
			interval = hub.BeaconInterval
			h.Beacon(beaconFeed, mustJSON(b.beacon(t)))
			h.Evict(rosterFeed, func() []byte { return mustJSON(b.roster()) })
		}
		b.noticeChanges()
		if pause(b.ctx, n.due, interval) != nil {
			return
		}
	}
}

func (b *Backbone) disconnect() {
	b.link(roster.Roster{}, nil)
	b.listen(roster.Roster{}, nil)
}

// listen runs a hub on a voter, and holds the ports on a host that waits to vote.
func (b *Backbone) listen(r roster.Roster, t *tail) {
	n := &b.network
	me, _ := r.Member(b.config.Node)
	waiting := me.Candidate && !me.Voter
	if h := n.hub.Load(); h != nil && (!me.Voter || h.Broken()) {
		n.hub.Store(nil)
		h.Close()
	}
	if !waiting {
		n.standby.Close()
		n.standby = nil
	}
	var err error
	if waiting && n.standby == nil {
		n.standby, err = hub.Stand(func() bool { return b.problems.message(StoreUnavailable) == "" },
			r.Contact(me).Address, r.RouteAddress(me))
	} else if me.Voter && n.hub.Load() == nil {
		var h *hub.Hub
		h, err = hub.Start(t.ctx, hub.Config{
			Node: me.Name, Listen: r.Contact(me).Address, Logger: b.config.Logger,
			Identity: b.identity, Roster: b.roster, Serve: b.serve, Bulky: []hub.Operation{askRead, askChunk}, Told: b.mail.arrive,
		})
		n.hub.Store(h)
	}
	if err != nil {
		b.problems.raise(CannotListen, "cannot listen for other hosts: %v; give this host the address %s and free ports %d and %d",
			err, me.Address, r.Port, r.Port+1)
	} else {
		b.problems.clear(CannotListen)
	}
}

// link keeps one link to each other voter.
func (b *Backbone) link(r roster.Roster, t *tail) {
	old := map[roster.Contact]*peer{}
	for _, p := range b.peers() {
		old[p.contact] = p
	}
	var peers []*peer
	for _, m := range r.Voters() {
		if m.Name == b.config.Node {
			continue
		}
		contact := r.Contact(m)
		p := old[contact]
		delete(old, contact)
		if p == nil {
			ctx, stop := context.WithCancel(t.ctx)
			p = &peer{name: m.Name, contact: contact, stop: stop}
			b.workers.Go(func() {
				p.link.Run(ctx, hub.LinkConfig{
					Node: b.config.Node, To: contact, Identity: b.identity, Told: b.mail.arrive,
					Fed: func(kind hub.Kind, data []byte) { b.fed(t, p, kind, data) },
				})
			})
		}
		peers = append(peers, p)
	}
	b.network.peers.Store(&peers)
	for _, p := range old {
		p.stop()
	}
}

// adopt takes a newer roster at once. The keeper writes it to disk.
func (b *Backbone) adopt(r roster.Roster) {
	b.mu.Lock()
	newer := r.Lineage == b.state.Roster.Lineage && r.Version > b.state.Roster.Version
	if newer {
		b.state.Roster = r
	}
	b.mu.Unlock()
	if newer {
		b.rosterChanged()
	}
}

func (b *Backbone) adoptEncoded(data []byte) {
	var r roster.Roster
	if json.Unmarshal(data, &r) == nil {
		b.adopt(r)
	}
}

func (b *Backbone) rosterChanged() {
	b.tendDue.Raise()
	b.choresDue.Raise()
	b.leaderChanged()
}

func (b *Backbone) leaderChanged() {
	b.network.due.Raise()
	b.stirred.fire()
}

// mustJSON encodes one of this package's own plain structs, which cannot fail.
func mustJSON[T beacon | roster.Roster | application | admission](value T) []byte {
	data, _ := json.Marshal(value)
	return data
}
