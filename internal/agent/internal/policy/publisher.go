// Package policy offers the edits in this host's policy directory to the log.
//
// The policy belongs to the cluster, file by file. A host remembers, in the
// log, the version of each of its own files; one that differs from that is an
// edit. All of a host's edits are taken together, if the whole still compiles.
package policy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/policydir"
	"rel/internal/ariel"
	"rel/internal/supervisor"
)

const (
	// maxRejected is the number of diagnostics that the log keeps for status.
	maxRejected  = 20
	storeTimeout = 5 * time.Second
	retryPause   = 500 * time.Millisecond
)

var errOvertaken = errors.New("another host changed the policy at the same moment")

// Publisher is safe for concurrent use.
type Publisher struct {
	dir     string
	ledger  *ledger.Ledger
	watcher *policydir.Watcher
	trouble atomic.Pointer[error]

	disownedPath string

	mu sync.Mutex
	// wary is set until the files that the host started with have been
	// recorded, as they may be stale.
	wary bool
	// disowned is wary, even towards a log that has no policy.
	disowned bool
}

// Outcome is what came of reading the directory.
type Outcome struct {
	Revision uint64
	Changed  bool
	// Rejected says why the edits were not taken.
	Rejected    []string
	Diagnostics ariel.Diagnostics
}

// New starts to watch dir. If wary is set, the files that are there now are
// not edits, whatever they hold, unless the log has no policy yet.
func New(dir, stateDir string, l *ledger.Ledger, wary bool) *Publisher {
	path := filepath.Join(stateDir, disownedName)
	return &Publisher{dir: dir, ledger: l, watcher: policydir.Watch(dir), wary: wary, disownedPath: path, disowned: isDisowned(path)}
}

// Close stops watching.
func (p *Publisher) Close() { p.watcher.Close() }

// Run publishes edits until ctx ends. It calls read after its first attempt,
// and tries again whenever asked receives.
func (p *Publisher) Run(ctx context.Context, asked <-chan struct{}, read func()) {
	read = sync.OnceFunc(read)
	for {
		var retry <-chan time.Time
		if _, err := p.Reload(ctx); err != nil {
			retry = time.After(retryPause)
		}
		read()
		select {
		case <-p.watcher.Changed():
		case <-asked:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

// Problem says why edits are not reaching the log, or not being noticed at once.
func (p *Publisher) Problem() error {
	if trouble := p.trouble.Load(); trouble != nil && *trouble != nil {
		return *trouble
	}
	return p.watcher.Problem()
}

// Reload reads the directory now.
func (p *Publisher) Reload(ctx context.Context) (outcome Outcome, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	for err = errOvertaken; errors.Is(err, errOvertaken); {
		outcome, err = p.publish(ctx)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("the log is out of reach; the edits will be offered when it is back")
	}
	trouble := err
	p.trouble.Store(&trouble)
	return outcome, err
}

func (p *Publisher) publish(ctx context.Context) (Outcome, error) {
	var current supervisor.Policy
	var recorded supervisor.Directory
	p.ledger.Read(func(v ledger.View) {
		if current = v.Policy; v.Nodes[p.ledger.Node] != nil {
			recorded = v.Nodes[p.ledger.Node].Directory
		}
	})
	c := newCandidate(p.dir, current.Files, recorded.Files)
	code := c.compile()
	p.watcher.Also(c.headers)
	if c.busy {
		return Outcome{}, fmt.Errorf("cannot read a policy file: %w", policydir.ErrBusy)
	}
	outcome := Outcome{Revision: current.Revision, Diagnostics: c.diagnostics}
	directory := supervisor.Directory{Files: c.local}
	change := supervisor.PolicyChange{Base: current.Revision, Files: c.files, Code: code, Directory: directory}
	if err := ledger.Fits(change); err != nil {
		code, c.refused = nil, []string{"the policy is too large: " + err.Error()}
	}

	stillBroken := code == nil && (len(recorded.Rejected) > 0 || len(c.local) == 0)
	switch {
	case !p.ledger.Voter():
		if !maps.EqualFunc(c.files, current.Files, bytes.Equal) && !p.wary {
			outcome.Rejected = []string{p.ledger.Node + " is no voter, so its files change nothing; edit the policy on a voter"}
		}
	case p.disowned:
	case p.wary && (current.Revision > 0 || p.ledger.Health().Unstored > 0) && !stillBroken:
	case code == nil:
		outcome.Rejected = c.refused[:min(len(c.refused), maxRejected)]
		directory = supervisor.Directory{Files: recorded.Files, Rejected: outcome.Rejected}
	case !maps.EqualFunc(c.files, current.Files, bytes.Equal):
		return p.change(ctx, change, outcome)
	}
	if !maps.Equal(directory.Files, recorded.Files) || !slices.Equal(directory.Rejected, recorded.Rejected) {
		if err := p.ledger.Report(ctx, supervisor.DirectoryReport{Directory: directory}); err != nil {
			return outcome, err
		}
	}
	p.wary = false
	p.endDisowning()
	return outcome, nil
}

// change stores a new revision. In a cluster it does not go through the
// outbox, since a host must not run a policy that the others may never take.
func (p *Publisher) change(ctx context.Context, change supervisor.PolicyChange, outcome Outcome) (_ Outcome, err error) {
	if p.ledger.Lone() {
		err = p.ledger.Report(ctx, change)
	} else if err = p.ledger.Await(ctx, func(v ledger.View) bool { return v.Agreed }); err == nil {
		err = p.ledger.Store(ctx, change)
	}
	if err != nil {
		return outcome, err
	}
	p.wary = false
	p.ledger.ReadAgreed(func(s *supervisor.State) {
		outcome.Revision, outcome.Changed = s.Policy.Revision, true
		if s.Policy.Revision == change.Base {
			err = errors.New("the log did not take the policy; see relctl events")
		} else if s.Policy.Node != p.ledger.Node {
			err = errOvertaken
		}
	})
	return outcome, err
}
