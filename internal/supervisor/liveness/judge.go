package liveness

import (
	"cmp"
	"slices"
	"time"
)

// judge is the part of a machine that polls the voters and gives verdicts.
type judge struct {
	// nextScan is no later than the first time at which a poll can be due.
	nextScan time.Duration
	// nextSettle is the earliest time to poll about a change of voters again.
	nextSettle time.Duration
	lastID     uint64
	ballots    []*ballot
	// spent holds, for each voter that is gone, when all are clear of its grants.
	spent map[string]time.Duration
}

func (m *machine) adoptGone() {
	before := m.spent
	m.spent = make(map[string]time.Duration, len(m.config.Gone))
	for _, voter := range m.config.Gone {
		m.spent[voter] = cmp.Or(before[voter], m.now+clearance(leaseLength(m.config.Longest)))
	}
}

// ballot is a poll whose window may still be open.
type ballot struct {
	poll
	closes time.Duration
	// terms holds each suspect's term as it was configured when the poll was sent.
	terms   []uint64
	replies map[string]*reply
}

// scan polls about the nodes that are due. Only a voter with a lease does: any
// other is out of touch, and would find no majority.
func (m *machine) scan() {
	m.nextScan = never
	if !m.held || !slices.Contains(m.quorum.members, m.config.Self) {
		return
	}
	within := window(m.config.Timeout)
	b := &ballot{poll: poll{run: m.run, epoch: m.config.Epoch, window: within}, closes: m.now + within}
	for _, name := range m.names {
		node, p := m.config.Nodes[name], m.peers[name]
		if node.Down {
			continue
		}
		due := max(m.silentAt(p, node.Timeout, within), p.nextPoll)
		if m.now >= due && len(b.suspects) < maxSuspects {
			b.suspects, b.terms = append(b.suspects, suspect{name, node.Timeout}), append(b.terms, node.Term)
			p.nextPoll, due = b.closes, b.closes
		}
		// A request can bring due forward, by replacing what a new voter assumed.
		m.nextScan = min(m.nextScan, due, m.now+m.config.Timeout/2)
	}
	settling := len(m.config.Former) > 0 && m.now >= m.nextSettle
	if settling {
		m.nextSettle = b.closes
	}
	if len(m.config.Former) > 0 {
		m.nextScan = min(m.nextScan, m.nextSettle)
	}
	if settling || len(b.suspects) > 0 {
		m.open(b)
	}
}

func (m *machine) open(b *ballot) {
	m.lastID++
	b.id, b.replies = m.lastID, map[string]*reply{}
	m.ballots = append(slices.DeleteFunc(m.ballots, func(old *ballot) bool { return m.now > old.closes }), b)
	for _, voter := range m.quorum.members {
		m.send(voter, &b.poll)
	}
}

func (m *machine) onReply(voter string, r *reply) {
	at := slices.IndexFunc(m.ballots, func(b *ballot) bool { return b.id == r.id })
	if at < 0 || r.run != m.run || !slices.Contains(m.quorum.members, voter) {
		return
	}
	b := m.ballots[at]
	if m.now > b.closes || b.epoch != m.config.Epoch || len(r.silent) != len(b.suspects) || b.replies[voter] != nil {
		return
	}
	b.replies[voter] = r
	// decides says whether this reply is the one that completes a quorum.
	decides := func(agrees func(*reply) bool) bool {
		with := func(v string) bool {
			spent, gone := m.spent[v]
			return gone && spent <= b.closes-b.window || b.replies[v] != nil && agrees(b.replies[v])
		}
		return m.quorum.reached(with) && !m.quorum.reached(func(v string) bool { return v != voter && with(v) })
	}

	again := m.now + m.config.Timeout/2
	for i, s := range b.suspects {
		node, listed := m.config.Nodes[s.name]
		if listed && node == (Node{Term: b.terms[i], Timeout: s.timeout}) && decides(func(r *reply) bool { return r.silent[i] }) {
			m.peers[s.name].nextPoll = again
			m.report(Down{Node: s.name, Term: node.Term, Epoch: b.epoch, Timeout: s.timeout})
		}
	}
	if len(m.config.Former) > 0 && decides(func(r *reply) bool { return r.retired }) {
		m.nextSettle = again
		m.report(Settled{b.epoch})
	}
}
