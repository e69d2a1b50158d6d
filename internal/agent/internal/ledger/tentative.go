package ledger

import (
	"cmp"
	"context"
	"slices"
	"time"

	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

const (
	// patience is how long an event waits for the log before the host goes on alone.
	patience = 250 * time.Millisecond
	// startPatience is how long a starting agent waits for a log that gives nothing.
	startPatience = 1500 * time.Millisecond
	// A tentative state is not made anew until restPerCopy times as long as that
	// took has passed, so that it adds little to a load that may be the log's trouble.
	restPerCopy = 30
	maxRest     = 2 * time.Second
	// maxUnstored bounds the entries that are kept of a tentative state.
	maxUnstored = 1000
)

// tentative is the committed state with the pending events applied.
type tentative struct {
	state *supervisor.State
	// base is the position of the committed state that it was made from.
	base backbone.Position
	// next is the index of the first pending event that it lacks.
	next int
	// outdated is set once the log has brought events of others.
	outdated bool
	// renewable is when it may be made anew.
	renewable time.Time
	entries   []supervisor.Entry
	doneAlone map[supervisor.StepID]bool
}

// watch goes on alone when the log is slow, and keeps the tentative state fresh.
func (l *Ledger) watch(ctx context.Context) {
	for wait := time.Duration(0); l.toWatch.Wait(ctx, wait); {
		l.mu.Lock()
		wait = l.review()
		l.mu.Unlock()
	}
}

// review returns how soon it is due again, or zero.
func (l *Ledger) review() (wait time.Duration) {
	t := l.tentative
	if t != nil && t.outdated {
		if wait = time.Until(t.renewable); wait <= 0 {
			l.speculate()
			return 0
		}
	}
	if len(l.pending) == 0 || t != nil && t.next == len(l.pending) {
		return wait
	}
	switch left := l.patienceLeft(); {
	case left > 0:
		return min(left, cmp.Or(wait, left))
	case t == nil:
		l.Logger.Warn("the log is not taking events; going on with the outbox")
		l.speculate()
	default:
		l.applyTentatively()
	}
	return wait
}

// applyIfLate lets a new event wait for the log, unless earlier ones have waited too
// long. Otherwise a host that is never without a new event would stay on its own.
func (l *Ledger) applyIfLate() {
	if l.tentative != nil && l.patienceLeft() <= 0 {
		l.applyTentatively()
	}
}

func (l *Ledger) patienceLeft() time.Duration {
	// Events left by an earlier run wait until this one has said hello.
	first := slices.IndexFunc(l.pending, func(p *pendingEvent) bool { return p.Origin == l.origin })
	if first < 0 {
		return patience
	}
	return patience - time.Since(l.pending[first].queued)
}

func (l *Ledger) speculate() {
	began := time.Now()
	next := &tentative{base: l.position, doneAlone: map[supervisor.StepID]bool{}}
	if l.Lone() {
		next.state = l.committed.Clone()
	} else {
		next.state = l.committed.Alone(l.Node)
	}
	for _, p := range l.pending {
		if done, ok := p.Body.(supervisor.DoneAlone); ok {
			for _, step := range done.Steps {
				next.doneAlone[step] = true
			}
		}
	}
	l.tentative = next
	l.applyTentatively()
	l.announceAll()
	next.renewable = time.Now().Add(min(restPerCopy*time.Since(began), maxRest))
}

// applyTentatively brings the tentative state up to date.
func (l *Ledger) applyTentatively() {
	t := l.tentative
	for ; t.next < len(l.pending); t.next++ {
		p := l.pending[t.next]
		result := t.state.Apply(p.Event)
		if p.number == 0 {
			p.number = t.state.Events
			l.logEntries(result.Entries)
		}
		t.entries = append(t.entries, result.Entries...)
		t.entries = t.entries[max(0, len(t.entries)-maxUnstored):]
		if steps := slices.DeleteFunc(result.DoneAlone, func(s supervisor.StepID) bool { return t.doneAlone[s] }); len(steps) > 0 {
			for _, step := range steps {
				t.doneAlone[step] = true
			}
			l.enqueue(supervisor.DoneAlone{Steps: steps})
		}
		p.applied.open()
		l.announce(result.Tasks)
	}
	l.toKeep.Raise()
}

// Unstored lists the latest entries that the log does not have yet.
func (l *Ledger) Unstored() []supervisor.Entry {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.tentative == nil {
		return nil
	}
	stored := l.committed.Events
	return slices.DeleteFunc(slices.Clone(l.tentative.entries), func(e supervisor.Entry) bool { return e.Event <= stored })
}
