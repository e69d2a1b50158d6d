package backbone

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

// knockGrace gives a host that has just joined a few turns to open its ports.
const knockGrace = 6

// doChores does the cluster's slow upkeep, apart from the keeper and the beacons, which must not wait for it.
func (b *Backbone) doChores() {
	for {
		interval := time.Hour
		if s, t := b.current(); s.Roster.Clustered {
			keyless := s.Roster.Votes(s.Node) && s.AuthorityKey == nil
			if interval = idleInterval; keyless || len(s.Roster.Candidates()) > len(s.Roster.Voters()) {
				interval = retryInterval
			}
			b.keepAuthority(s, t)
			b.renew(s, t)
			b.grow(s.Roster, t)
		} else {
			b.problems.clear(RenewalFailed)
			b.problems.clear(CandidateUnreachable)
		}
		if pause(b.ctx, b.choresDue, interval) != nil {
			return
		}
	}
}

// amend changes the state's keys, unless the host has left the lineage meanwhile.
func (b *Backbone) amend(t *tail, change func(*state)) error {
	return b.commit(func(s *state) error {
		change(s)
		return context.Cause(t.ctx)
	})
}

// keepAuthority fetches the authority's key on a new voter, and forgets it on a former one.
func (b *Backbone) keepAuthority(s state, t *tail) {
	votes := s.Roster.Votes(s.Node)
	if !votes && s.AuthorityKey != nil {
		_ = b.amend(t, func(s *state) { s.AuthorityKey = nil }) // the keeper reports the disk
	}
	if !votes || s.AuthorityKey != nil {
		return
	}
	for _, p := range b.livePeers() {
		if key, err := p.askBriefly(t.ctx, askAuthority, nil); err == nil && len(key) > 0 {
			_ = b.amend(t, func(s *state) { s.AuthorityKey = key })
			return
		}
	}
}

func (b *Backbone) renew(s state, t *tail) {
	me, listed := s.Roster.Member(s.Node)
	// A certificate can have expired by the voters' clocks alone.
	if due := trust.Due(s.Certificate, time.Now()) || b.shutOut(); !listed || !due || time.Now().Before(b.nextRenewal) {
		return
	}
	// A clock that is far ahead finds every certificate due.
	b.nextRenewal = time.Now().Add(min(time.Minute, b.config.CertificateLifetime/10))
	certificate, err := b.issue(s, s.Node, s.Key.Public())
	if s.AuthorityKey == nil {
		var admitted admission
		admitted, err = apply(t.ctx, s, s.Roster.Token(""), me.Address)
		certificate = admitted.Certificate
	}
	if err == nil {
		err = b.amend(t, func(s *state) { s.Certificate = certificate })
	}
	if err == nil || errors.Is(err, roster.ErrToken) { // a host that is refused is reported as no member
		b.problems.clear(RenewalFailed)
	} else if t.ctx.Err() == nil {
		b.problems.raise(RenewalFailed, "cannot renew this host's certificate: %v; it is tried again every minute", err)
	}
}

// grow, on the leader, agrees a move when enough candidates are ready.
func (b *Backbone) grow(r roster.Roster, t *tail) {
	if leader, _ := b.ownLeader(t); leader != b.config.Node || r.Move != nil || r.Grow(r.Candidates()).Move == nil {
		b.problems.clear(CandidateUnreachable)
		b.unansweredKnocks = 0
		return
	}
	ready, err := b.readyCandidates(t.ctx, r)
	if r.Grow(ready).Move != nil {
		_ = b.tryChange(t.ctx, t, func(r roster.Roster) (roster.Roster, error) { return r.Grow(ready), nil }) // repeated until it shows
	} else if b.unansweredKnocks++; err != nil && b.unansweredKnocks > knockGrace {
		b.problems.raise(CandidateUnreachable, "%v; start its agent, free its disk, and let the voters reach its TCP ports %d and %d",
			err, r.Port, r.Port+1)
	}
}

// readyCandidates names those that could form a store now, and says what is wrong with one that waits to vote.
func (b *Backbone) readyCandidates(ctx context.Context, r roster.Roster) (ready []string, trouble error) {
	ready = []string{b.config.Node}
	for _, p := range b.livePeers() {
		if heard, _ := p.heard(); heard.Leader != "" {
			ready = append(ready, p.name)
		}
	}
	waiting := slices.DeleteFunc(slices.Clone(r.Members), func(m roster.Member) bool { return m.Voter || !m.Candidate })
	results := make([]error, len(waiting))
	var knocks sync.WaitGroup
	for i, m := range waiting {
		knocks.Go(func() {
			if results[i] = hub.Knock(ctx, r.Contact(m).Address); results[i] == nil {
				results[i] = hub.Knock(ctx, r.RouteAddress(m))
			}
		})
	}
	knocks.Wait()
	for i, m := range waiting {
		if results[i] == nil {
			ready = append(ready, m.Name)
		} else {
			trouble = fmt.Errorf("%s cannot become a voter yet: %w", m.Name, results[i])
		}
	}
	return ready, trouble
}
