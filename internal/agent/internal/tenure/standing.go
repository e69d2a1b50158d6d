package tenure

import (
	"context"
	"sync"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/supervisor/liveness"
	"rel/internal/units"
	"rel/internal/units/host"
)

const livenessTopic backbone.Topic = "liveness"

// standing is the lease and the term of a host that is one among others.
type standing struct {
	*Tenure
	monitor *liveness.Monitor
	// moved is raised for the announcer, and extended for whoever waits for a longer lease.
	moved, extended notice.Signal

	mu sync.Mutex
	// deadline is that of the voters' grants, or zero after a lapse.
	deadline time.Duration
	lapses   int
	// unbroken is set while the lease has had no gap since a term that the log took.
	unbroken bool
	// term is the one that this agent has announced since the last lapse, or zero.
	term uint64
	// findings holds the monitor's verdicts that are on their way to the log.
	findings map[supervisor.Body]bool
}

func newStanding(t *Tenure) *standing {
	return &standing{Tenure: t, moved: notice.New(), extended: notice.New(), findings: map[supervisor.Body]bool{}}
}

// Send carries the monitor's messages. It is for the monitor to bear their loss.
func (s *standing) Send(node string, data []byte) { _ = s.Log.Send(node, livenessTopic, data) }

func (s *standing) run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	s.Ledger.Mute(true)
	s.deadline = s.inherit(ctx)
	s.unbroken = s.deadline != 0
	s.monitor = liveness.NewMonitor(liveness.Options{
		Transport: s, Clock: host.SinceBoot, Inherited: s.deadline,
		Report: func(e liveness.Event) { s.handle(ctx, e, &workers) },
	})
	defer s.Log.Receive(livenessTopic, s.monitor.Deliver)()
	workers.Go(func() { s.configure(ctx) })
	workers.Go(func() { s.announce(ctx) })
	if s.Watchdog != "" {
		workers.Go(func() { s.petWatchdog(ctx) })
	}
	s.monitor.Run(ctx)
}

// inherit takes over the lease of the last agent, or ends the endless one of a
// lone host. Only the first voter keeps a little of that, which it grants itself.
func (s *standing) inherit(ctx context.Context) time.Duration {
	held := s.Lease.Held()
	if held != units.Forever {
		return held
	}
	held = 0
	s.Ledger.ReadAgreed(func(state *supervisor.State) {
		if voters := state.Cluster.Voters; state.Cluster.Lineage == s.Log.Cluster().ID && len(voters) == 1 && voters[0] == s.node {
			held = host.SinceBoot() + state.NodeTimeout(state.Nodes[s.node])*3/4
		}
	})
	s.extend(ctx, held)
	return held
}

func (s *standing) handle(ctx context.Context, event liveness.Event, workers *sync.WaitGroup) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var finding supervisor.Body
	switch e := event.(type) {
	case liveness.Acquired:
		s.deadline = e.Deadline
		s.moved.Raise()
	case liveness.Extended:
		if s.deadline = e.Deadline; s.unbroken {
			s.extend(ctx, s.deadline)
			s.extended.Raise()
		}
	case liveness.Lapsed:
		if s.unbroken {
			s.Logger.Warn("the lease has lapsed: this host is out of touch with a majority of the voters")
		}
		s.deadline, s.unbroken, s.term = 0, false, 0
		s.lapses++
		s.Ledger.Mute(true)
		s.Addresses.forget()
		s.Ledger.Stir()
	case liveness.Down:
		finding = supervisor.NodeLost{Node: e.Node, Term: e.Term, Epoch: e.Epoch, Timeout: e.Timeout}
	case liveness.Settled:
		finding = supervisor.VotersSettled{Epoch: e.Epoch}
	}
	if finding != nil && !s.findings[finding] {
		s.findings[finding] = true
		workers.Go(func() {
			if lost, isLoss := finding.(supervisor.NodeLost); !isLoss || !s.unlistedYet(lost.Node) {
				_ = s.store(ctx, finding) // The monitor repeats it until the log shows it.
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.findings, finding)
		})
	}
}

// announce begins a new term whenever the host has a lease and no term.
func (s *standing) announce(ctx context.Context) {
	sub := s.Ledger.Subscribe()
	defer sub.Close()
	// No number is tried twice: an attempt that seemed to fail may be in the
	// log, and its term may have been declared over.
	var tried uint64
	for {
		s.mu.Lock()
		leased, lapses, term := s.deadline != 0, s.lapses, s.term
		s.mu.Unlock()
		if logged, holds := s.loggedTerm(); leased && (term == 0 || !holds || logged != term) {
			tried = max(tried, logged) + 1
			err := s.store(ctx, supervisor.Renewed{Term: tried})
			if logged, holds = s.loggedTerm(); err == nil && holds && logged == tried {
				// A start that was ordered in the last term may be another host's by now.
				s.Ledger.BetweenActs(func() { s.begin(ctx, tried, lapses) })
			}
			if !notice.Pause(ctx, retryPause) {
				return
			}
			continue
		}
		select {
		case <-s.moved:
		case <-sub.Signal:
		case <-ctx.Done():
			return
		}
	}
}

// loggedTerm also reports whether this agent began that term, and is up in it.
func (s *standing) loggedTerm() (term uint64, holds bool) {
	s.Ledger.ReadAgreed(func(state *supervisor.State) {
		if self := state.Nodes[s.node]; self != nil {
			term, holds = self.Term, self.Up && self.TermOrigin == s.Ledger.Origin()
		}
	})
	return term, holds
}

func (s *standing) begin(ctx context.Context, term uint64, lapses int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lapses == lapses {
		s.term, s.unbroken = term, true
		s.extend(ctx, s.deadline)
		s.Ledger.Mute(false)
		s.Ledger.Stir()
	}
}
