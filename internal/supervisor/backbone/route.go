package backbone

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"time"
)

// staleReport is the age at which a look at the store means that its disk has stalled.
const staleReport = 1500 * time.Millisecond

var errNoLeader = errors.New("no majority of voters with a leader is in reach; see `relctl cluster status`")

// serving returns the replica if it belongs to the generation that takes appends.
func (b *Backbone) serving(t *tail) *replica {
	rep, r := b.local(t), b.roster()
	if rep == nil || !r.Formed || rep.roster.Generation != r.Generation {
		return nil
	}
	return rep
}

// ownLeader is the leader according to this host's own store, and since when.
func (b *Backbone) ownLeader(t *tail) (string, time.Time) {
	rep := b.serving(t)
	if rep == nil {
		return "", time.Time{}
	}
	seen := rep.report.Load()
	if seen == nil {
		return "", time.Time{}
	}
	// A leader that is cut off goes on believing in itself for a while. The links know better.
	if rep.roster.Replicated() && (time.Since(seen.taken) > staleReport || len(b.livePeers()) < len(rep.roster.Voters())/2) {
		return "", time.Time{}
	}
	return seen.Leader, seen.leaderSince
}

// route picks the way to append: the voter that most recently began to lead, or else one that can forward.
func (b *Backbone) route(t *tail) (via source, leader string, newest time.Time) {
	var leads bool
	consider := func(s source, name, itsLeader string, since time.Time) {
		itLeads := name == itsLeader
		if itsLeader != "" && (via == nil || itLeads && !leads || itLeads == leads && since.After(newest)) {
			via, leader, leads, newest = s, itsLeader, itLeads, since
		}
	}
	if rep := b.local(t); rep != nil {
		own, since := b.ownLeader(t)
		consider(rep, b.config.Node, own, since)
	}
	for _, p := range b.livePeers() {
		heard, since := p.heard()
		consider(p, p.name, heard.Leader, since)
	}
	return via, leader, newest
}

// attempt makes a request once, and drops it as soon as another leader appears.
func (b *Backbone) attempt(ctx context.Context, t *tail, timeout time.Duration, request func(context.Context, source) error) error {
	if rep := b.serving(t); rep != nil && !rep.roster.Replicated() {
		return request(ctx, rep)
	}
	via, leader, since := b.route(t)
	if via == nil {
		return errNoLeader
	}
	// A leader is known a moment before it listens, and what is sent in that moment gets no answer at all.
	if time.Since(since) < 50*time.Millisecond {
		timeout /= 5
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	go func() {
		defer cancel()
		for ctx.Err() == nil {
			stirred := b.stirred.next()
			if _, now, _ := b.route(t); now != leader && now != "" {
				return
			}
			_ = pause(ctx, stirred, timeout)
		}
	}()
	return request(ctx, via)
}

// sources lists where the log can be read, the likeliest to answer first.
func (b *Backbone) sources(t *tail) []source {
	var sound, doubtful []source
	sort := func(s source, leader string) {
		if leader != "" {
			sound = append(sound, s)
		} else {
			doubtful = append(doubtful, s)
		}
	}
	if rep := b.local(t); rep != nil {
		leader, _ := b.ownLeader(t)
		sort(rep, leader)
	}
	peers := b.livePeers()
	rand.Shuffle(len(peers), reflect.Swapper(peers)) // so that the voters share the readers
	for _, p := range peers {
		heard, _ := p.heard()
		sort(p, heard.Leader)
	}
	return append(sound, doubtful...)
}
