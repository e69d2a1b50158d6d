package liveness

import (
	"maps"
	"slices"
	"time"
)

// maxUnlisted bounds the senders that are remembered beyond the configured nodes.
const maxUnlisted = 1024

// grantor is the part of a machine that answers requests and polls. It answers
// whether or not it knows itself to be a voter, since others may know first.
type grantor struct {
	// peers has an entry for each configured node, and for others that have asked.
	peers map[string]*peer
	// listening is since when silence counts.
	listening time.Duration
	// forgottenUntil is when all nodes are clear of what an earlier run granted.
	forgottenUntil time.Duration

	// Requests from oldestEpoch up to the current one are granted only before
	// staleUntil, when their senders are all clear.
	oldestEpoch uint64
	staleUntil  time.Duration
}

// peer is what a voter knows of a node.
type peer struct {
	// granted is the time of the last grant, or else of first hearing of the node.
	granted time.Duration
	// clearAt is when the node is clear of this run's grants, and forgottenUntil
	// when it is clear of earlier runs'.
	clearAt, forgottenUntil time.Duration
	// nextPoll is the earliest time to poll about the node again.
	nextPoll time.Duration
}

func (m *machine) addPeer(name string) *peer {
	p := &peer{granted: m.now, forgottenUntil: m.forgottenUntil}
	m.peers[name] = p
	return p
}

func (m *machine) adoptNodes() {
	maps.DeleteFunc(m.peers, func(name string, p *peer) bool {
		_, listed := m.config.Nodes[name]
		// Should the node be listed later, it starts with a whole time-out of silence to go.
		return !listed && m.now >= p.clearAt+stretch(window(m.config.Longest))
	})
	for _, name := range m.names {
		if m.peers[name] == nil {
			m.addPeer(name)
		}
	}
}

// endEpoch makes every grant so far a stale one.
func (m *machine) endEpoch() {
	if m.now >= m.staleUntil {
		m.oldestEpoch = m.config.Epoch
	}
	for _, p := range m.peers {
		m.staleUntil = max(m.staleUntil, p.clearAt)
	}
}

func (m *machine) onRequest(node string, r *request) {
	p := m.peers[node]
	if p == nil {
		if len(m.peers) >= len(m.names)+maxUnlisted {
			return
		}
		p = m.addPeer(node)
	}
	if r.voterRun == m.run {
		p.forgottenUntil = min(p.forgottenUntil, m.now+clearance(r.owed))
	}
	timeout := min(r.timeout, m.config.Longest)
	if timeout > 0 {
		clearAt := m.now + clearance(leaseLength(timeout))
		if r.epoch < m.config.Epoch {
			if r.epoch < m.oldestEpoch || m.now >= m.staleUntil {
				return
			}
			m.staleUntil = max(m.staleUntil, clearAt)
		}
		p.granted, p.clearAt = m.now, max(p.clearAt, clearAt)
	}
	m.send(node, &answer{run: r.run, sent: r.sent, timeout: timeout, voterRun: m.run})
	// Voters fall into step, so that a request shares a packet and a wake-up with an answer.
	if m.nextAsk-m.now < m.pause()/2 && slices.Contains(m.config.Voters, node) {
		m.nextAsk = m.now
	}
}

// silentAt is from when this voter agrees to a poll about a node.
func (m *machine) silentAt(p *peer, timeout, window time.Duration) time.Duration {
	return max(max(p.granted, m.listening)+timeout, max(p.clearAt, p.forgottenUntil)+stretch(window))
}

func (m *machine) onPoll(voter string, q *poll) {
	if q.epoch < m.config.Epoch {
		return
	}
	r := &reply{run: q.run, id: q.id, retired: q.epoch == m.config.Epoch && m.retired(), silent: make([]bool, len(q.suspects))}
	for i, s := range q.suspects {
		p := m.peers[s.name]
		r.silent[i] = p != nil && m.now >= m.silentAt(p, s.timeout, q.window)
	}
	m.send(voter, r)
}

// retired says whether all grants to earlier epochs are over, and none will follow.
func (m *machine) retired() bool {
	if m.now < m.staleUntil {
		return false
	}
	if m.now >= m.forgottenUntil {
		return true
	}
	for _, p := range m.peers {
		if m.now < p.forgottenUntil {
			return false
		}
	}
	return true
}
