package liveness

import (
	"maps"
	"math"
	"slices"
	"time"
)

const never = time.Duration(math.MaxInt64)

// machine is one node's part in the protocol. It has no clock, network or
// goroutine: tick, configure and deliver take the time and return an output.
type machine struct {
	run    uint64
	config Config
	quorum quorum
	// names holds the keys of config.Nodes, sorted.
	names []string
	now   time.Duration

	holder
	grantor
	judge

	out output
	// loopback holds the messages that this node has sent to itself.
	loopback []message
}

type output struct {
	packets []packet
	events  []Event
	// wake is when to call tick, unless another call comes first.
	wake time.Duration
}

type packet struct {
	to   string
	data []byte
}

// newMachine takes a normalized Config, and a run that is not zero and differs
// from start to start. The caller goes on with tick.
func newMachine(now time.Duration, run uint64, inherited time.Duration, config Config) *machine {
	m := &machine{run: run, now: now, out: output{wake: now}}
	m.holder = holder{grants: map[string]*grant{}, held: inherited > 0, deadline: inherited, owedUntil: inherited}
	m.grantor = grantor{
		peers: map[string]*peer{}, listening: now, oldestEpoch: config.Epoch,
		forgottenUntil: now + clearance(leaseLength(config.Longest)),
	}
	m.adopt(config)
	return m
}

func (m *machine) tick(now time.Duration) output {
	m.advance(now)
	return m.finish()
}

// configure takes a normalized Config that has passed check.
func (m *machine) configure(now time.Duration, config Config) output {
	m.advance(now)
	if config.Epoch != m.config.Epoch {
		m.endEpoch()
	}
	if config.Epoch != m.config.Epoch || config.Heartbeat != m.config.Heartbeat || ownTimeout(config) != ownTimeout(m.config) {
		m.nextAsk = now
	}
	m.adopt(config)
	m.extend()
	return m.finish()
}

// deliver ignores a message that it cannot read, as if it were lost.
func (m *machine) deliver(now time.Duration, from string, data []byte) output {
	m.advance(now)
	if message, ok := decode(data); ok {
		m.handle(from, message)
	}
	return m.finish()
}

func (m *machine) adopt(config Config) {
	config.Longest = max(config.Longest, m.config.Longest)
	m.config, m.quorum, m.names = config, newQuorum(config), slices.Sorted(maps.Keys(config.Nodes))
	m.adoptVoters()
	m.adoptNodes()
	m.adoptGone()
	m.nextScan = m.now
}

// advance comes before any input, so that a late answer cannot bridge a lapse.
func (m *machine) advance(now time.Duration) {
	m.now = now
	if now-m.out.wake > m.config.Timeout/4 {
		// This node was frozen, and the silence may have been its own.
		m.listening = now
	}
	m.out = output{}
	if m.held && now >= m.deadline {
		m.held = false
		m.report(Lapsed{})
	}
}

func (m *machine) finish() output {
	if m.now >= m.nextAsk {
		m.askAll()
	}
	m.drain()
	if m.now >= m.nextScan {
		m.scan()
	}
	m.drain()
	m.out.wake = min(m.nextAsk, m.nextScan)
	if m.held {
		m.out.wake = min(m.out.wake, m.deadline)
	}
	return m.out
}

func (m *machine) drain() {
	for i := 0; i < len(m.loopback); i++ { //nolint:intrange // Handling a message can add one.
		m.handle(m.config.Self, m.loopback[i])
	}
	m.loopback = m.loopback[:0]
}

func (m *machine) handle(from string, message message) {
	switch message := message.(type) {
	case *request:
		m.onRequest(from, message)
	case *answer:
		m.onAnswer(from, message)
	case *poll:
		m.onPoll(from, message)
	case *reply:
		m.onReply(from, message)
	}
}

func (m *machine) send(to string, message message) {
	if to == m.config.Self {
		m.loopback = append(m.loopback, message)
	} else {
		m.out.packets = append(m.out.packets, packet{to, encode(message)})
	}
}

func (m *machine) report(event Event) { m.out.events = append(m.out.events, event) }
