package executor

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// retryPause is how long a runner waits after a failure that the core is not told of.
const retryPause = 500 * time.Millisecond

// errIdle says that the database and the driver agree.
var errIdle = errors.New("nothing to do")

// runner looks after one task.
type runner struct {
	*Executor
	name string
	wake notice.Signal
	// lookedFor is closed after the first attempt to attach the task.
	lookedFor chan struct{}

	mu      sync.Mutex
	handle  units.Task
	trouble error

	// heartbeat is the time of the last one on the application socket.
	heartbeat atomic.Int64

	// spec, held and address are what the host was last given.
	spec    units.Spec
	held    *bool
	address addressState
	// cutOff is the instance whose isolation was last enforced.
	cutOff          *units.InstanceID
	triggers        int
	releaseAttempts int
	detectors       detectors
	sightings       sightings
	// drilled is the last drill that was brought about.
	drilled supervisor.Drill
}

// picture is one task's part of the view.
type picture struct {
	supervisor.Task
	exists    bool
	departure *supervisor.Departure
	isolate   bool
	leaving   bool
	agreed    bool
	address   netip.Prefix
	// shared is set if another member of the group needs the address here.
	shared bool
}

func (r *runner) look() *picture {
	p := &picture{}
	r.Ledger.Read(func(v ledger.View) {
		p.agreed = v.Agreed
		if d, departs := v.Departure(r.node, r.name); departs {
			p.departure = &d
		}
		task := r.ownProcess(v, r.name)
		if task == nil {
			return
		}
		p.Task, p.exists = *task, true
		p.Health.Open, p.Health.Counts, p.Mailbox, p.Waiters = slices.Clone(task.Health.Open), nil, supervisor.Mailbox{}, nil
		p.isolate, p.leaving = v.WantsIsolation(task), v.Nodes[r.node].Leaving
		if g := v.Groups[task.Exclusive]; g != nil {
			p.address = g.Address
			p.shared = slices.ContainsFunc(g.Members, func(name string) bool {
				other := r.ownTask(v, name)
				return other != nil && other != task && (other.Live() || other.Order.Op == supervisor.OpStart)
			})
		}
	})
	return p
}

func (r *runner) attached() units.Task {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.handle
}

func (r *runner) markLookedFor() {
	select {
	case <-r.lookedFor:
	default:
		close(r.lookedFor)
	}
}

func (r *runner) run(ctx context.Context) {
	defer r.markLookedFor()
	defer r.detectors.stop()
	for ctx.Err() == nil {
		p := r.look()
		if !p.exists && p.departure == nil && r.handle == nil && r.retire(r) {
			return
		}
		err := r.step(ctx, p)
		if err == nil {
			continue
		}
		var retry <-chan time.Time
		if errors.Is(err, errIdle) {
			err = nil
		} else {
			retry = time.After(retryPause)
		}
		r.setTrouble(ctx, err)
		var changed <-chan struct{}
		if r.handle != nil {
			changed = r.handle.Changed()
		}
		select {
		case <-r.wake:
		case <-changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

func (r *runner) setTrouble(ctx context.Context, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && ctx.Err() == nil && (r.trouble == nil || r.trouble.Error() != err.Error()) {
		r.Logger.Warn(r.name + ": " + err.Error())
	}
	r.trouble = err
}

// step makes at most one report, or carries out one order.
func (r *runner) step(ctx context.Context, p *picture) error {
	if p.departure != nil || !p.exists {
		r.markLookedFor()
		return r.release(ctx, p)
	}
	r.noticeError(p)
	err := r.attach(ctx, p)
	r.markLookedFor()
	if op := p.Order.Op; err != nil && (op == supervisor.OpStart || op == supervisor.OpIsolate) {
		// The core waits on these orders, and rules can answer their failure.
		return r.answer(ctx, op, err)
	}
	// None of these may keep a crash from being seen.
	lesser := err
	if r.handle == nil {
		return lesser
	}
	lesser = errors.Join(lesser, r.hold(ctx, p), r.syncAddress(p))
	if err = r.observe(ctx, p); errors.Is(err, errIdle) {
		r.syncDetectors(ctx, p)
		// A survey says that the task is under the lease, which needs its new spec.
		if p.Order.Op != supervisor.OpSurvey || r.spec.Exclusive {
			err = r.obey(ctx, p)
		}
	}
	if errors.Is(err, errIdle) {
		err = r.drill(ctx, p)
	}
	if errors.Is(err, errIdle) && lesser != nil {
		return lesser
	}
	return err
}

// insist reports something that will not be observed again.
func (x *Executor) insist(ctx context.Context, body supervisor.Body) {
	for x.Ledger.Report(ctx, body) != nil {
		if !notice.Pause(ctx, retryPause) {
			return
		}
	}
}
