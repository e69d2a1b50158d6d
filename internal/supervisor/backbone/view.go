package backbone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
)

// staleReport is the age at which a look at the store means that its disk has stalled.
const staleReport = 1500 * time.Millisecond

var errNoLeader = errors.New("no majority of voters with a leader is in reach; see `relctl cluster status`")

// Cluster is this host's present view.
type Cluster struct {
	// ID names the log's lineage. It changes on Join, Leave, Restore and ForceAlone.
	ID        string
	Clustered bool
	// Members are in the order that they joined. A lone host lists itself, as a voter with no address.
	// A host that has been removed is not among them.
	Members []Member
	Leader  string // of the log; empty if none is known
	Quorum  bool   // whether the log can be appended to from here
	Version uint64 // grows with every change of Members, and with some others
}

// Member is one host of the cluster.
type Member struct {
	Name          string
	Address       netip.Addr
	Voter         bool
	WaitingToVote bool // will vote once there are three or five such hosts in reach
}

// Cluster answers from memory.
func (b *Backbone) Cluster() Cluster {
	s, t := b.current()
	r := s.Roster
	c := Cluster{ID: r.Lineage, Clustered: r.Clustered, Version: r.Version}
	if !r.Clustered {
		c.Members = []Member{{Name: b.config.Node, Voter: true}}
	}
	for _, m := range r.Members {
		c.Members = append(c.Members, Member{m.Name, m.Address, m.Voter, m.Candidate && !m.Voter})
	}
	_, c.Leader, _ = b.route(t)
	c.Quorum = c.Leader != ""
	return c
}

// Changed always returns the same channel, for one receiver. It holds a value when Cluster may have changed.
func (b *Backbone) Changed() <-chan struct{} { return b.changed }

// noticeChanges is called by connect alone.
func (b *Backbone) noticeChanges() {
	if now := b.Cluster(); !reflect.DeepEqual(now, b.noticed) {
		b.noticed = now
		b.changed.give()
		b.stirred.fire()
	}
}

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
	for _, p := range b.livePeers() {
		heard, _ := p.heard()
		sort(p, heard.Leader)
	}
	return append(sound, doubtful...)
}

// shutOut reports whether the cluster no longer counts this host as a member.
func (b *Backbone) shutOut() bool {
	r := b.roster()
	if _, listed := r.Member(b.config.Node); !listed {
		return r.Clustered
	}
	peers := b.peers()
	refusing := slices.DeleteFunc(slices.Clone(peers), func(p *peer) bool { return !errors.Is(p.link.Failure(), hub.ErrShutOut) })
	return len(refusing) > 0 && len(b.livePeers()) == 0 && 2*len(refusing) >= len(peers)
}

func (b *Backbone) clusterProblems() []Problem {
	s, t := b.current()
	r := s.Roster
	if !r.Clustered {
		return nil
	}
	if b.shutOut() {
		return []Problem{{NotAMember, "this host has been removed from its cluster, or has lost its keys; " +
			"run `relctl cluster leave` here, then join again if you wish"}}
	}
	var list []Problem
	if _, leader, _ := b.route(t); leader == "" && !r.Formed {
		list = append(list, Problem{NoQuorum, "the log is moving to a new set of voters and waits for all of them; start any that is down"})
	} else if leader == "" {
		list = append(list, Problem{NoQuorum, "no majority of voters with a leader is in reach; " +
			"start them or mend the network, or if they are lost for good run `relctl cluster force-alone` on one that is left"})
	}
	for _, p := range b.peers() {
		if !p.link.Live() {
			list = append(list, Problem{VoterUnreachable, fmt.Sprintf(
				"voter %[1]s is out of reach at %[2]s (%[3]v); start it or mend the network, or run `relctl cluster remove %[1]s`",
				p.name, p.contact.Address, cmp.Or(p.link.Failure(), errors.New("it is silent")))})
		}
	}
	if len(r.Members) > 1 && !r.Replicated() {
		list = append(list, Problem{NoFaultTolerance, fmt.Sprintf(
			"%s is the only voter, so the cluster tolerates no failure; join or promote hosts until three can vote", r.Voters()[0].Name)})
	}
	return list
}
