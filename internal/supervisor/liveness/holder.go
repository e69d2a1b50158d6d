package liveness

import "time"

// maxUnanswered is how many requests a voter gets before the node asks it for nothing.
const maxUnanswered = 2

// holder is the part of a machine that keeps this node's lease.
type holder struct {
	// grants has an entry for each member of the quorum.
	grants   map[string]*grant
	held     bool
	deadline time.Duration
	// owedUntil is when every lease that this node has asked for or inherited ends.
	owedUntil time.Duration
	nextAsk   time.Duration
}

// grant is what this node has from one voter.
type grant struct {
	until      time.Duration
	voterRun   uint64
	unanswered int
}

func ownTimeout(c Config) time.Duration { return max(c.Timeout, c.Nodes[c.Self].Timeout) }

func (m *machine) adoptVoters() {
	before := m.grants
	m.grants = make(map[string]*grant, len(m.quorum.members))
	for _, voter := range m.quorum.members {
		if m.grants[voter] = before[voter]; before[voter] == nil {
			m.grants[voter] = new(grant)
		}
	}
}

// pause is the time until the next requests. It is shorter than configured when
// the lease is, as when the voters have yet to see a longer time-out.
func (m *machine) pause() time.Duration {
	if m.now >= m.deadline {
		return m.config.Heartbeat
	}
	return min(m.config.Heartbeat, max((m.deadline-m.now)/4, window(MinTimeout)))
}

func (m *machine) askAll() {
	m.nextAsk = m.now + m.pause()
	for _, voter := range m.quorum.members {
		m.ask(voter)
	}
}

func (m *machine) ask(voter string) {
	g := m.grants[voter]
	r := &request{
		run: m.run, sent: m.now, epoch: m.config.Epoch,
		voterRun: g.voterRun, owed: min(max(m.owedUntil-m.now, 0), MaxTimeout),
	}
	if g.unanswered < maxUnanswered {
		r.timeout = ownTimeout(m.config)
		m.owedUntil = max(m.owedUntil, m.now+leaseLength(r.timeout))
	}
	g.unanswered = min(g.unanswered+1, maxUnanswered+1)
	m.send(voter, r)
}

func (m *machine) onAnswer(voter string, a *answer) {
	g := m.grants[voter]
	if g == nil || a.run != m.run || a.sent > m.now {
		return
	}
	askedForNothing := g.unanswered > maxUnanswered
	g.voterRun, g.unanswered = a.voterRun, 0
	if a.timeout > 0 {
		g.until = max(g.until, min(a.sent+leaseLength(a.timeout), m.owedUntil))
		m.extend()
	}
	if askedForNothing {
		m.ask(voter)
	}
}

// extend moves the deadline to the latest time that the grants of a majority of the voters reach.
func (m *machine) extend() {
	known := max(m.deadline, m.now)
	best := known
	for _, g := range m.grants {
		if g.until > best && majority(m.config.Voters, func(voter string) bool { return m.grants[voter].until >= g.until }) {
			best = g.until
		}
	}
	if best == known {
		return
	}
	m.deadline = best
	m.nextAsk = min(m.nextAsk, m.now+m.pause())
	if m.held {
		m.report(Extended{best})
		return
	}
	m.held = true
	m.report(Acquired{best})
	// After a general outage, the other nodes get a time-out to come back too.
	m.listening, m.nextScan = m.now, m.now
}
