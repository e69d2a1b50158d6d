package ledger

import (
	"context"
	"slices"
	"time"

	"rel/internal/supervisor"
)

const (
	// patience is how long an event waits for the log before the host goes on alone.
	patience = 250 * time.Millisecond
	// startPatience is how long a starting agent waits for a log that gives nothing.
	startPatience = 1500 * time.Millisecond
	// maxUnstored bounds the entries that are kept of a tentative state.
	maxUnstored = 1000
)

// tentative is the committed state with the pending events applied.
type tentative struct {
	state *supervisor.State
	// next is the index of the first pending event that it lacks.
	next int
	// outdated is set once the log has brought events of others.
	outdated  bool
	entries   []supervisor.Entry
	doneAlone map[supervisor.StepID]bool
}

// watch goes on alone when the log is slow, and keeps the tentative state fresh.
func (l *Ledger) watch(ctx context.Context) {
	for wait := time.Duration(0); l.toWatch.Wait(ctx, wait); {
		l.mu.Lock()
		wait = 0
		switch {
		case len(l.pending) == 0:
		case l.tentative != nil:
			if l.tentative.outdated {
				l.speculate()
			}
		default:
			if wait = l.patienceLeft(); wait <= 0 {
				l.Logger.Warn("the log is not taking events; going on with the outbox")
				l.speculate()
				wait = 0
			}
		}
		l.mu.Unlock()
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
	next := &tentative{doneAlone: map[supervisor.StepID]bool{}}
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
}

// applyTentatively brings the tentative state, if there is one, up to date.
func (l *Ledger) applyTentatively() {
	t := l.tentative
	if t == nil {
		return
	}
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
