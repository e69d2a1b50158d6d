package ledger

import (
	"context"
	"maps"
	"slices"

	"rel/internal/notice"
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

// Await returns once the view satisfies a condition.
func (l *Ledger) Await(ctx context.Context, satisfied func(View) bool) error {
	sub := l.Subscribe()
	defer sub.Close()
	return l.await(ctx, sub.Signal, satisfied)
}

// AwaitTask is Await for a condition on one task. It sleeps through events
// about others, so every task can have one at no cost to the rest.
func (l *Ledger) AwaitTask(ctx context.Context, task string, satisfied func(View) bool) error {
	if l.satisfies(satisfied) {
		return nil
	}
	changed := notice.New()
	l.mu.Lock()
	l.awaiting[task] = append(l.awaiting[task], changed)
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.awaiting[task] = slices.DeleteFunc(l.awaiting[task], func(s notice.Signal) bool { return s == changed })
		if len(l.awaiting[task]) == 0 {
			delete(l.awaiting, task)
		}
	}()
	return l.await(ctx, changed, satisfied)
}

func (l *Ledger) await(ctx context.Context, changed notice.Signal, satisfied func(View) bool) error {
	for !l.satisfies(satisfied) {
		if !changed.Wait(ctx, 0) {
			return ctx.Err()
		}
	}
	return nil
}

func (l *Ledger) satisfies(condition func(View) bool) (holds bool) {
	l.Read(func(v View) { holds = condition(v) })
	return holds
}

// Stir has every subscriber look again, after a change outside the database.
func (l *Ledger) Stir() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.announceAll()
}

func (l *Ledger) wakeAwaiting(task string) {
	for _, changed := range l.awaiting[task] {
		changed.Raise()
	}
}

func (l *Ledger) announce(tasks []string) {
	for _, task := range tasks {
		l.wakeAwaiting(task)
	}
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
	for task := range l.awaiting {
		l.wakeAwaiting(task)
	}
	for sub := range l.subs {
		sub.all = true
		sub.Raise()
	}
}
