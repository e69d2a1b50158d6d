// Package ledger keeps this host's copy of the database. It folds the log into
// the committed state, and carries the host's own events to the log.
//
// While the log takes events promptly there is only the committed state. When
// it does not, they go to the outbox, and are applied to a tentative copy that
// the host acts on until the log has caught up. Either way the view that the
// agent reads includes every event that it has reported.
package ledger

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/agent/internal/history"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// Config is what a ledger is built from.
type Config struct {
	Node    string
	Boot    string
	Version string
	Log     *backbone.Backbone
	Outbox  *backbone.Outbox
	History *history.History
	// Logger is used under the ledger's lock, and so must never wait.
	Logger *slog.Logger
	// Wall tells the time that is shown to people.
	Wall func() time.Time
	// Replay starts from the oldest snapshot, to rebuild an empty history.
	Replay bool
}

// Ledger is safe for concurrent use.
type Ledger struct {
	Config
	origin string
	clock  clock

	// saving lets one snapshot be saved at a time.
	saving    sync.Mutex
	branching atomic.Bool
	// acting is held, for reading, by each act that rests on the lease.
	acting sync.RWMutex

	mu        sync.RWMutex
	committed *supervisor.State
	position  backbone.Position
	// delivered is when the last record arrived.
	delivered    time.Time
	unsaved      backlog
	savedCluster supervisor.Cluster
	savedSize    int
	// halted says why the log cannot be followed any further.
	halted error

	count, commands uint64

	pending []*pendingEvent
	urgent  []*urgentEvent
	// muted holds the pending events back, while the host has no lease.
	muted     bool
	outboxErr error

	tentative *tentative
	ready     chan struct{}
	subs      map[*Subscription]struct{}
	// awaiting holds, by task, those who care about no other.
	awaiting map[string][]notice.Signal

	toSend, toWatch, toKeep, toSave notice.Signal
}

// Open loads the latest snapshot and the outbox, and queues the agent's hello.
func Open(config Config) (*Ledger, error) {
	l := &Ledger{
		Config: config, origin: rand.Text()[:12], delivered: time.Now(),
		ready: make(chan struct{}), subs: map[*Subscription]struct{}{}, awaiting: map[string][]notice.Signal{},
		toSend: notice.New(), toWatch: notice.New(), toKeep: notice.New(), toSave: notice.New(),
	}
	snapshot, err := l.Log.LatestSnapshot()
	if err == nil && config.Replay {
		snapshot, err = l.Log.OldestSnapshot()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the state directory: %w", err)
	}
	if l.committed, err = restore(snapshot); err != nil {
		return nil, err
	}
	l.position, l.savedCluster, l.savedSize = snapshot.Position, l.committed.Cluster, len(snapshot.Data)
	l.clock.resume(l.committed, l.Node, l.Boot)
	if err := l.loadOutbox(); err != nil {
		return nil, err
	}
	l.muted = !l.Lone()
	return l, nil
}

func restore(snapshot backbone.Snapshot) (*supervisor.State, error) {
	if len(snapshot.Data) == 0 {
		return supervisor.NewState(), nil
	}
	return supervisor.RestoreState(snapshot.Data)
}

// Run follows the log until ctx ends, or until the host changes to another
// log, which it reports as backbone.ErrNewLineage.
func (l *Ledger) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for _, work := range []func(context.Context){l.greet, l.send, l.watch, l.keep, l.save, l.tick} {
		workers.Go(func() { work(ctx) })
	}
	err := l.follow(ctx)
	cancel()
	workers.Wait()
	changed := errors.Is(err, backbone.ErrNewLineage)
	if changed && !l.branching.Load() {
		return errors.Join(err, l.Outbox.Clear())
	}
	l.keepPending()
	if !changed {
		l.Save()
	}
	return err
}

// Branch runs a step that goes on with this history in a new log, to which the
// events that are still waiting are then carried over.
func (l *Ledger) Branch(step func() error) error {
	l.Save()
	l.branching.Store(true)
	err := step()
	l.branching.Store(err == nil)
	return err
}

// Origin identifies this run of the agent in the log.
func (l *Ledger) Origin() string { return l.origin }

// Now is the log time.
func (l *Ledger) Now() time.Duration { return l.clock.now() }

// Ready is closed once the view is as fresh as it can be, and fit to act on.
func (l *Ledger) Ready() <-chan struct{} { return l.ready }

// View is the database as this host is to act on it. It is valid only during
// the call that it is passed to, and must not be changed.
type View struct {
	*supervisor.State
	// Agreed is set if no other host can decide otherwise: the view is the
	// committed state, or this is the only host.
	Agreed bool
}

// Read calls read with the view.
func (l *Ledger) Read(read func(View)) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.tentative != nil {
		read(View{l.tentative.state, l.Lone()})
	} else {
		read(View{l.committed, true})
	}
}

// ReadAgreed calls read with the latest state that no other host can
// contradict: the fold of the log alone, unless this is the only host.
func (l *Ledger) ReadAgreed(read func(*supervisor.State)) {
	l.Read(func(v View) {
		if v.Agreed {
			read(v.State)
		} else {
			read(l.committed)
		}
	})
}

// Act runs something that reads the view and then uses the lease. However long
// it is held up in between, it never meets the lease of a later term.
func (l *Ledger) Act(act func()) {
	l.acting.RLock()
	defer l.acting.RUnlock()
	act()
}

// BetweenActs calls f once the acts that are under way have ended.
func (l *Ledger) BetweenActs(f func()) {
	l.acting.Lock()
	defer l.acting.Unlock()
	f()
}

// Lone reports whether this host's events are the only ones in the log.
func (l *Ledger) Lone() bool {
	members := l.Log.Cluster().Members
	return len(members) == 1 && members[0].Name == l.Node
}

// Voter reports whether this host votes, as a lone one does.
func (l *Ledger) Voter() bool {
	return slices.ContainsFunc(l.Log.Cluster().Members, func(m backbone.Member) bool { return m.Name == l.Node && m.Voter })
}

// Health is how the ledger stands.
type Health struct {
	// Unstored counts the events that have waited too long for the log.
	Unstored int
	// Outbox says why they are not on the disk either.
	Outbox error
	// Halted says why the log cannot be followed.
	Halted error
}

// Health says how the ledger stands.
func (l *Ledger) Health() Health {
	l.mu.RLock()
	defer l.mu.RUnlock()
	h := Health{Halted: l.halted}
	if l.tentative != nil {
		h.Unstored, h.Outbox = len(l.pending), l.outboxErr
	}
	return h
}
