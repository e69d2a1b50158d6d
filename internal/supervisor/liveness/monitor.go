package liveness

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// inboxSize is how many messages can wait. More are dropped, as a network would.
const inboxSize = 4096

// Transport carries messages to other nodes. It may lose them, and must not block.
type Transport interface {
	Send(node string, data []byte)
}

// Options are what a Monitor needs from its host.
type Options struct {
	Transport Transport
	// Clock reads CLOCK_BOOTTIME. Deadlines are times on it.
	Clock func() time.Duration
	// Inherited is the deadline of the lease that an earlier agent held since
	// this boot, or zero. If it has not passed, that agent's term goes on, with
	// no Acquired. If it has, the first event is Lapsed.
	Inherited time.Duration
	// Report gets each Event in order, from Run's goroutine. It must not wait
	// for the disk or the log.
	Report func(Event)
}

// Monitor runs the protocol for one node of one cluster. It is safe for concurrent use.
type Monitor struct {
	options Options
	inbox   chan received
	// configs holds the latest Config, until Run takes it.
	configs chan Config

	mu     sync.Mutex
	latest Config
}

type received struct {
	from string
	data []byte
}

// NewMonitor returns a Monitor, which does nothing before Configure and Run.
func NewMonitor(options Options) *Monitor {
	return &Monitor{options: options, inbox: make(chan received, inboxSize), configs: make(chan Config, 1)}
}

// Configure takes a copy of config, and never blocks. When Epoch or Longest has
// grown, the caller first makes sure that it cannot restart with the old value.
// A node that is renamed, or moves to another cluster, needs a new Monitor.
func (m *Monitor) Configure(config Config) error {
	config = config.normalized()
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := config.check(m.latest); err != nil {
		return fmt.Errorf("cannot configure liveness: %w", err)
	}
	m.latest = config
	select {
	case <-m.configs:
	default:
	}
	m.configs <- config
	return nil
}

// Deliver hands over a message and its bytes, and never blocks. The transport
// must have authenticated from.
func (m *Monitor) Deliver(from string, data []byte) {
	select {
	case m.inbox <- received{from, data}:
	default:
	}
}

// Run works until ctx ends. Call it once.
func (m *Monitor) Run(ctx context.Context) {
	clock := m.options.Clock
	var core *machine
	select {
	case config := <-m.configs:
		core = newMachine(clock(), rand.Uint64()|1, m.options.Inherited, config) //nolint:gosec // A run is unique, not secret.
	case <-ctx.Done():
		return
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var out output
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			out = core.tick(clock())
		case config := <-m.configs:
			out = core.configure(clock(), config)
		case message := <-m.inbox:
			out = core.deliver(clock(), message.from, message.data)
		}
		for _, p := range out.packets {
			m.options.Transport.Send(p.to, p.data)
		}
		for _, event := range out.events {
			m.options.Report(event)
		}
		timer.Reset(out.wake - clock())
	}
}
