package backbone

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/history"
	"rel/internal/supervisor/backbone/internal/record"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/store"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	// storeTimeout bounds a request to the replicated store that the keeper will repeat anyway.
	storeTimeout = time.Second
	// stuckAfter is how long a copy may fall behind a working cluster, with no progress, before it counts as damaged.
	stuckAfter = 10 * time.Second
)

// errWaiting marks what the keeper cannot do yet through no fault of this host's disk.
var errWaiting = errors.New("waiting for other voters")

// openReplicated starts this voter's copy. In a new generation it first copies and verifies the history,
// so a store that has formed proves that every one of its voters has it.
func (b *Backbone) openReplicated(r roster.Roster, t *tail) (*replica, error) {
	if !r.Formed && !exists(b.files.history(r)) {
		if err := b.copyHistory(r, t); err != nil {
			return nil, err
		}
	}
	b.closeReplica()
	if err := b.writable(); err != nil {
		return nil, err
	}
	me, _ := r.Member(b.config.Node)
	peers := &store.Peers{Cluster: fmt.Sprintf("%s-%d", r.Lineage, r.Generation), Listen: r.RouteAddress(me)}
	var voters []roster.Contact
	for _, m := range r.Voters() {
		peers.Routes = append(peers.Routes, r.RouteAddress(m))
		voters = append(voters, r.Contact(m))
	}
	// Naming the generation in the handshake keeps a voter that is behind out of the new store.
	peers.TLS = trust.Config("rel-route/1/"+peers.Cluster, b.identity, voters...)
	config := b.storeConfig(r)
	config.Peers = peers
	if err := checkAddress(me.Address, peers.Listen.Port()); err != nil {
		if !r.Formed && b.network.hub.Load() == nil {
			err = errWaiting // for this host's own standby to let go of the port
		}
		return nil, err
	}
	empty := r.Formed && !exists(b.files.store(r))
	rep, err := b.newReplica(r, t, config)
	if err != nil {
		return nil, errors.Join(err, b.resync(r, t))
	}
	rep.refilling.Store(empty)
	rep.historyDamaged.Store(!exists(b.files.history(r)))
	if err := rep.store.Watch(rep.offer, b.tendDue.Raise); err != nil {
		rep.close()
		return nil, err
	}
	b.replica.Store(rep)
	return rep, nil
}

// copyHistory writes the log up to r's base, from this host's older store or from other voters.
func (b *Backbone) copyHistory(r roster.Roster, t *tail) error {
	return b.writeHistory(r, retained(r.Base, func(after Position) (page, error) {
		next, err := b.readPage(t.ctx, t, after)
		if err != nil {
			err = fmt.Errorf("%w: %w", errWaiting, err)
		}
		return next, err
	}))
}

// retained yields every record up to end that read can supply.
func retained(end Position, read func(after Position) (page, error)) record.Sequence {
	return func(yield func(Record, error) bool) {
		for after := Position(0); after < end; {
			next, err := read(after)
			if err != nil {
				yield(Record{}, err)
				return
			}
			if next.resume != 0 {
				after = next.resume - 1
			}
			for _, r := range next.records {
				if after = r.Position; after > end || !yield(r, nil) {
					return
				}
			}
		}
	}
}

// govern does a voter's next step towards what the roster says.
func (b *Backbone) govern(rep *replica, t *tail) error {
	ctx, cancel := context.WithTimeout(rep.ctx, storeTimeout)
	defer cancel()
	if seen := rep.report.Load(); seen != nil && seen.Rosters > b.roster().Revision {
		if data, err := rep.store.Roster(ctx, seen.Rosters); err == nil {
			b.adoptEncoded(data)
		}
	}
	switch r := b.roster(); {
	case r.Generation != rep.roster.Generation || r.Lineage != t.lineage:
		return nil
	case !r.Formed:
		if rep.store.Coordinates() && rep.store.Create(ctx) == nil {
			r.Formed = true
			_ = b.swapRoster(ctx, rep, r) // tried again until it shows
		}
		return nil
	case r.Move != nil:
		return b.move(ctx, rep, r, t)
	case r.Replicated():
		b.watchProgress(rep, t)
		return b.repairHistory(rep, t)
	}
	return nil
}

// move seals the log. A voter that stays then copies the history and opens the next generation.
// One that goes keeps its store running until it hears of that, so a majority is there to serve the copy.
func (b *Backbone) move(ctx context.Context, rep *replica, r roster.Roster, t *tail) error {
	end, sealed := rep.progress()
	if !sealed {
		if rep.store.Seal(ctx) == nil && !r.Replicated() {
			b.tendDue.Raise()
		}
		return nil
	}
	if !slices.Contains(r.Move.Voters, b.config.Node) {
		return nil
	}
	next := r.Moved(end)
	if err := b.copyHistory(next, t); err != nil {
		return err
	}
	return b.commit(func(s *state) error {
		if s.Roster.Lineage == next.Lineage && s.Roster.Version < next.Version {
			s.Roster = next
		}
		return nil
	})
}

// swapRoster commits a changed copy of the roster, unless another change came first.
func (b *Backbone) swapRoster(ctx context.Context, rep *replica, next roster.Roster) error {
	revision := next.Revision
	next.Version++
	next.Revision++
	if !rep.roster.Replicated() {
		return b.commit(func(s *state) error {
			if now := s.Roster; now.Lineage != next.Lineage || now.Generation != next.Generation || now.Revision != revision {
				return errors.New("the cluster changed meanwhile")
			}
			s.Roster = next
			return nil
		})
	}
	if err := rep.store.SwapRoster(ctx, revision, mustJSON(next)); err != nil {
		return err
	}
	b.adopt(next)
	return nil
}

func (b *Backbone) repairHistory(rep *replica, t *tail) error {
	if !rep.historyDamaged.Load() || !b.othersCarryOn(rep.roster) {
		return nil
	}
	if err := b.copyHistory(rep.roster, t); err != nil {
		return err
	}
	rep.history.Store(&history.File{Path: b.files.history(rep.roster)})
	rep.historyDamaged.Store(false)
	rep.report.Store(nil)
	b.tendDue.Raise()
	return nil
}

// watchProgress catches damage that the server neither reports nor repairs.
func (b *Backbone) watchProgress(rep *replica, t *tail) {
	last, leader := Position(math.MaxUint64), ""
	if seen := rep.report.Load(); seen != nil {
		last, leader = seen.Last, seen.Leader
	}
	_, end := t.extent()
	if last != rep.lastSeen || leader != "" && last >= end || !b.othersCarryOn(rep.roster) || !rep.store.Routed() {
		rep.stuckFor = 0
	} else {
		rep.stuckFor += min(time.Since(rep.lookedAt), retryInterval) // time spent frozen, or waiting for the disk, does not count
	}
	rep.lastSeen, rep.lookedAt = last, time.Now()
	if rep.stuckFor > stuckAfter {
		rep.store.Condemn(errors.New("this copy of the log does not catch up"))
	}
}

// othersCarryOn reports whether a majority that does not count this voter has a leader.
func (b *Backbone) othersCarryOn(r roster.Roster) bool {
	return b.followers(func(string) bool { return true }) > len(r.Voters())/2
}

// followers counts the other voters in reach that name a leader of the given kind.
func (b *Backbone) followers(of func(leader string) bool) (n int) {
	for _, p := range b.livePeers() {
		if heard, _ := p.heard(); heard.Leader != "" && of(heard.Leader) {
			n++
		}
	}
	return n
}

// resync sets this voter's closed store aside, so that it is filled again from the leader. It does so only
// after the others have led without it for longer than an election takes: then they hold every acknowledged record.
func (b *Backbone) resync(r roster.Roster, t *tail) error {
	const settled, limit = 1200 * time.Millisecond, 4 * time.Second
	started := time.Now()
	for steady := started; time.Since(steady) < settled; {
		if time.Since(started) > limit || pause(t.ctx, nil, 50*time.Millisecond) != nil {
			return nil
		}
		if b.followers(func(leader string) bool { return leader != b.config.Node }) <= len(r.Voters())/2 {
			steady = time.Now()
		}
	}
	if !exists(b.files.store(r)) {
		return nil
	}
	b.config.Logger.Warn("this voter's copy of the log is damaged; fetching it again from the others")
	return b.files.setAside(b.files.store(r))
}
