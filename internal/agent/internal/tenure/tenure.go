// Package tenure keeps this host's place in the cluster: its lease, the term
// that the log knows it by, the floating addresses that rest on the lease, and,
// on a voter, the log's list of hosts and its verdicts on the silent ones.
//
// The driver's lease is extended only within a term that the log has taken. So
// a host that has lapsed runs nothing exclusive until it has read all that was
// decided meanwhile.
package tenure

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/units"
)

const (
	storeTimeout = 3 * time.Second
	retryPause   = 100 * time.Millisecond
)

// Config is what a tenure is built from.
type Config struct {
	Ledger *ledger.Ledger
	Log    *backbone.Backbone
	Lease  units.Lease
	Logger *slog.Logger
	// Watchdog is the path of a hardware watchdog, or empty.
	Watchdog string
}

// Tenure is safe for concurrent use.
type Tenure struct {
	Config
	Addresses *Addresses
	node      string

	mu sync.Mutex
	// standing is nil while this is the only host, which needs no lease.
	standing    *standing
	watchdogErr error
}

// New returns a tenure that does nothing until Run.
func New(config Config) *Tenure {
	return &Tenure{Config: config, node: config.Ledger.Node, Addresses: newAddresses(config.Lease, config.Logger)}
}

// Run works until ctx ends. It leaves the lease to run out, or to the next agent.
func (t *Tenure) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { t.Addresses.run(ctx) })
	reconsider := notice.New()
	workers.Go(func() { t.listHosts(ctx, reconsider) })

	sub := t.Ledger.Subscribe()
	defer sub.Close()
	stop := func() {}
	defer func() { stop() }()
	for first, was := true, false; ; first = false {
		if clustered := t.clustered(); first || clustered != was {
			stop()
			stop, was = t.become(ctx, clustered), clustered
		}
		select {
		case <-sub.Signal:
		case <-reconsider:
		case <-ctx.Done():
			return
		}
	}
}

func (t *Tenure) clustered() (others bool) {
	t.Ledger.ReadAgreed(func(s *supervisor.State) {
		// After a restore or a forced new start, the listed hosts are of the old log.
		others = s.Members() > 1 && s.Cluster.Lineage == t.Log.Cluster().ID
	})
	return others || !t.Ledger.Lone()
}

// become takes up the duties of a lone host or of one among others.
func (t *Tenure) become(ctx context.Context, clustered bool) (stop func()) {
	var s *standing
	if clustered {
		s = newStanding(t)
	}
	t.mu.Lock()
	t.standing = s
	t.mu.Unlock()
	if !clustered {
		t.extend(ctx, units.Forever)
		t.Ledger.Mute(false)
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var done sync.WaitGroup
	done.Go(func() { s.run(ctx) })
	return func() {
		cancel()
		done.Wait()
	}
}

func (t *Tenure) extend(ctx context.Context, until time.Duration) {
	if err := t.Lease.Extend(ctx, until); err != nil && ctx.Err() == nil {
		t.Logger.Error("cannot extend the lease", "error", err)
	}
	t.Addresses.leaseMoved.Raise()
}

func (t *Tenure) current() *standing {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.standing
}

// CutOff reports whether this host is one among others and has no lease.
func (t *Tenure) CutOff() bool { return t.current() != nil && t.Lease.Held() == 0 }

func (t *Tenure) store(ctx context.Context, body supervisor.Body) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return t.Ledger.Store(ctx, body)
}
