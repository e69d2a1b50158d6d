package backbone

import (
	"encoding/json"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/record"
)

const (
	// maxFedRecord is the largest record that is sent to every host unasked. Larger ones are fetched.
	maxFedRecord = 32 << 10

	beaconFeed hub.Kind = "beacon"
	recordFeed hub.Kind = "record"
	rosterFeed hub.Kind = "roster"
)

// beacon is what a voter tells every host of itself.
type beacon struct {
	Version uint64   `json:"version"` // of its roster
	First   Position `json:"first"`
	End     Position `json:"end"`
	Leader  string   `json:"leader"` // empty unless the log can be appended to through this voter
}

// laggard gives the log's end as it was a moment ago. Hosts would otherwise hear
// of records, and all come to fetch them, while those are on their way.
type laggard struct {
	told, next Position
	stepped    time.Time
}

func (l *laggard) follow(end Position) Position {
	if time.Since(l.stepped) > hub.MaxRest {
		l.told, l.next, l.stepped = l.next, end, time.Now()
	}
	return l.told
}

func (b *Backbone) fed(t *tail, from *peer, kind hub.Kind, data []byte) {
	switch kind {
	case recordFeed:
		if records, err := record.ReadAll(data); err == nil {
			t.add(records...)
		}
	case rosterFeed:
		b.adoptEncoded(data)
	case beaconFeed:
		var heard beacon
		if json.Unmarshal(data, &heard) == nil {
			b.hear(t, from, heard)
		}
	}
}

func (b *Backbone) hear(t *tail, from *peer, heard beacon) {
	from.mu.Lock()
	changed := from.beacon.Leader != heard.Leader
	if from.beacon = heard; changed {
		from.since = time.Now()
	}
	from.mu.Unlock()
	t.reach(heard.End)
	if first, _ := t.extent(); heard.First > first && b.local(t) == nil {
		t.trim(heard.First)
	}
	if changed {
		b.leaderChanged()
	}
	if heard.Version > b.roster().Version && b.network.fetching.CompareAndSwap(false, true) {
		go func() {
			defer b.network.fetching.Store(false)
			if data, err := from.askBriefly(t.ctx, askRoster, nil); err == nil {
				b.adoptEncoded(data)
			}
		}()
	}
}

// announce passes a committed record on to every host, unless a leader in reach
// does. A host that misses one learns of it from a beacon.
func (b *Backbone) announce(t *tail, r Record) {
	h := b.network.hub.Load()
	if h == nil || t.ctx.Err() != nil {
		return
	}
	leader, _ := b.ownLeader(t)
	switch {
	case r.Node == "" || len(r.Data) > maxFedRecord:
		t.unfed.Store(uint64(r.Position))
		b.network.due.Raise()
	case !slices.ContainsFunc(b.livePeers(), func(p *peer) bool { return p.name == leader }):
		h.Stream(recordFeed, r.Append(nil))
	}
}

func (b *Backbone) beacon(t *tail) beacon {
	own := beacon{Version: b.roster().Version}
	own.First, own.End = t.extent()
	own.End = max(b.network.laggard.follow(own.End), Position(t.unfed.Load()))
	own.Leader, _ = b.ownLeader(t)
	return own
}
