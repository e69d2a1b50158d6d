package ledger

import (
	"maps"
	"slices"

	"rel/agent/internal/notice"
)

// Subscription is raised whenever the view or the committed state changes.
type Subscription struct {
	notice.Signal
	ledger *Ledger
	tasks  map[string]struct{}
	all    bool
}

// Subscribe returns a subscription, which the caller must close.
func (l *Ledger) Subscribe() *Subscription {
	l.mu.Lock()
	defer l.mu.Unlock()
	sub := &Subscription{Signal: notice.New(), ledger: l, all: true}
	l.subs[sub] = struct{}{}
	return sub
}

// Close ends the subscription.
func (s *Subscription) Close() {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	delete(s.ledger.subs, s)
}

// Tasks names the tasks that have changed since the last call, unless any may have.
func (s *Subscription) Tasks() (names []string, all bool) {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	names, all = slices.Collect(maps.Keys(s.tasks)), s.all
	s.tasks, s.all = map[string]struct{}{}, false
	return names, all
}

// Stir has every subscriber look again, after a change outside the database.
func (l *Ledger) Stir() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.announceAll()
}

func (l *Ledger) announce(tasks []string) {
	for sub := range l.subs {
		if !sub.all {
			for _, name := range tasks {
				sub.tasks[name] = struct{}{}
			}
		}
		sub.Raise()
	}
}

func (l *Ledger) announceAll() {
	for sub := range l.subs {
		sub.all = true
		sub.Raise()
	}
}
