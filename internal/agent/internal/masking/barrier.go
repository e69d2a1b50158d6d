package masking

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// logPatience is how long a request waits for the log, enough for it to elect a leader.
const logPatience = 10 * time.Second

// Barrier returns once every member of a group that is meant to run waits too.
func (s *Service) Barrier(ctx context.Context, task, group string, timeout time.Duration) error {
	if err := s.barrier(ctx, task, group, timeout); err != nil {
		return fmt.Errorf("cannot pass the barrier of %s: %w", group, err)
	}
	return nil
}

func (s *Service) barrier(ctx context.Context, task, group string, timeout time.Duration) error {
	if timeout <= 0 || timeout > supervisor.LongestBarrierWait {
		return fmt.Errorf("a time-out is from 1ms to %v", supervisor.LongestBarrierWait)
	}
	arrival, err := s.arrivalOf(ctx, task, group)
	if err != nil {
		return err
	}
	if !s.markWaiting(arrival, true) {
		return fmt.Errorf("%s waits there already; let one of its processes do so", task)
	}
	defer s.markWaiting(arrival, false)

	arrival.Timeout = timeout
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	sub := s.Ledger.Subscribe()
	defer sub.Close()
	var passed bool
	var awaited []string
	look := func(state *supervisor.State) {
		passed = state.Passed(arrival)
		awaited = slices.DeleteFunc(state.Awaited(arrival.Group), func(name string) bool { return name == task })
	}
	for stored := s.Ledger.Store(waiting, arrival) == nil; stored; stored = sub.Wait(waiting, 0) {
		if s.Ledger.ReadAgreed(look); passed {
			return nil
		}
	}

	// The log decides whether the barrier opened first, so that all members see the same.
	leaving, cancel := context.WithTimeout(s.life, logPatience)
	defer cancel()
	err = s.Ledger.Store(leaving, supervisor.GaveUp{Group: arrival.Group, Task: task, Ticket: arrival.Ticket})
	switch s.Ledger.ReadAgreed(look); {
	case passed:
		return nil
	case err != nil:
		return errors.New("the log is out of reach, so the others may or may not have passed; see relctl status")
	case len(awaited) == 0:
		return fmt.Errorf("it did not open within %v", timeout)
	}
	return fmt.Errorf("%s did not come within %v; see relctl status", strings.Join(awaited[:min(len(awaited), maxAccounts)], ", "), timeout)
}

func (s *Service) arrivalOf(ctx context.Context, task, group string) (arrival supervisor.Arrived, err error) {
	arrival = supervisor.Arrived{Task: task, Ticket: rand.Text()}
	if arrival.Instance, err = s.Instance(ctx, task); err != nil {
		return arrival, err
	}
	err = errors.New("the policy has no such group")
	s.Ledger.Read(func(v ledger.View) {
		for _, e := range v.Find(group) {
			if e.Kind == rcode.GroupKind && v.Tasks[task] != nil {
				arrival.Group, err = e.Name, v.CheckArrival(e.Name, v.Tasks[task])
			}
		}
	})
	return arrival, err
}

// markWaiting reports false if the mark was already so.
func (s *Service) markWaiting(a supervisor.Arrived, waiting bool) (changed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := [2]string{a.Group, a.Task}
	changed = s.waiting[key] != waiting
	if s.waiting[key] = true; !waiting {
		delete(s.waiting, key)
	}
	return changed
}
