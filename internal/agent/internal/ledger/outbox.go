package ledger

import (
	"context"
	"errors"
	"slices"

	"rel/internal/supervisor"
)

// loadOutbox queues the events that an earlier run could not store.
func (l *Ledger) loadOutbox() error {
	for _, record := range l.Outbox.Records() {
		events, err := supervisor.DecodeEvents(record, l.Node, l.Voter())
		if newer := (*supervisor.NewerFormatError)(nil); errors.As(err, &newer) {
			return err
		} else if err != nil {
			l.Logger.Error("passing over a record of the outbox", "error", err)
		}
		for _, e := range events {
			if !l.committed.Applied(l.Node, e.Origin, e.Count) {
				p := newPending(e)
				p.kept = true
				l.pending = append(l.pending, p)
				l.clock.advance(e.At)
			}
		}
	}
	return nil
}

// keep writes pending events to the outbox while the host goes on alone, and
// empties it afterwards. Nothing else waits for this disk.
func (l *Ledger) keep(ctx context.Context) {
	used := len(l.Outbox.Records()) > 0
	for l.toKeep.Wait(ctx, 0) {
		l.mu.RLock()
		alone := l.tentative != nil
		needed := slices.ContainsFunc(l.pending, func(p *pendingEvent) bool { return p.kept })
		l.mu.RUnlock()
		if used && !needed {
			if err := l.Outbox.Clear(); err != nil {
				l.Logger.Warn("cannot empty the outbox", "error", err)
			} else {
				used = false
			}
		}
		if alone {
			used = l.keepPending() || used
		}
	}
}

// keepPending reports whether it has written anything.
func (l *Ledger) keepPending() (wrote bool) {
	for {
		var batch []*pendingEvent
		var events []supervisor.Event
		l.mu.RLock()
		for _, p := range l.pending {
			if !p.kept && len(batch) < maxBatch {
				batch, events = append(batch, p), append(events, p.Event)
			}
		}
		l.mu.RUnlock()
		if len(batch) == 0 {
			return wrote
		}
		record, err := supervisor.EncodeEvents(events)
		if err == nil {
			err = l.Outbox.Add(record)
		}
		l.mu.Lock()
		l.outboxErr = err
		for _, p := range batch {
			if p.kept = err == nil; !p.sent {
				p.lost = err
			}
			p.durable.open()
		}
		if err != nil {
			// Later events cannot be kept without these.
			for _, p := range l.pending {
				if !p.kept && !p.sent {
					p.lost = err
					p.durable.open()
				}
			}
		}
		l.mu.Unlock()
		if err != nil {
			return wrote
		}
		wrote = true
	}
}
