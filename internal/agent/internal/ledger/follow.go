package ledger

import (
	"context"
	"errors"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// follow applies the log's records, going on from a snapshot past a gap.
func (l *Ledger) follow(ctx context.Context) error {
	for {
		err := l.Log.Follow(ctx, l.position, l.deliver)
		var gap *backbone.GapError
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, backbone.ErrNewLineage):
			return err
		case errors.As(err, &gap):
			err = l.bridge(ctx, gap)
		}
		if errors.Is(err, backbone.ErrNewLineage) {
			return err
		}
		if err != nil {
			l.Logger.Warn("cannot follow the log", "error", err)
			notice.Pause(ctx, time.Second)
		}
	}
}

// deliver wakes the subscribers once for all the records that have come together.
func (l *Ledger) deliver(records []backbone.Record) {
	var changed []string
	for _, record := range records {
		changed = append(changed, l.fold(record)...)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.toSave.Raise()
	l.announce(changed)
}

func (l *Ledger) fold(record backbone.Record) (changed []string) {
	events, err := supervisor.DecodeEvents(record.Data, record.Node, record.Voter)
	l.mu.Lock()
	defer l.mu.Unlock()
	// To pass over what a later release wrote would be to fold another state
	// than the rest do. A host that is no voter must not have that power.
	if newer := (*supervisor.NewerFormatError)(nil); errors.As(err, &newer) && record.Voter && l.halted == nil {
		l.halted = err
		l.Logger.Error("cannot follow the log any further", "error", err)
	}
	if l.halted != nil {
		return nil
	}
	if err != nil {
		l.Logger.Error("passing over a record of the log", "position", record.Position, "error", err)
	}
	for _, e := range events {
		tasks := l.commit(e)
		if changed = append(changed, tasks...); l.concerns(e, tasks) {
			l.unsaved.own++
		}
	}
	l.position, l.delivered = record.Position, time.Now()
	l.unsaved.add(backlog{events: len(events), bytes: len(record.Data)})
	l.clock.catchUp(l.committed, l.Node, l.Boot)
	l.dropCommitted()
	return changed
}

func (l *Ledger) commit(e supervisor.Event) (changedTasks []string) {
	result := l.committed.Apply(e)
	l.History.Append(result.Entries)
	own := len(l.pending) > 0 && e.Node == l.Node && e.Origin == l.pending[0].Origin && e.Count == l.pending[0].Count
	logged := own && l.pending[0].number != 0
	select {
	case <-l.ready:
		if !logged {
			l.logEntries(result.Entries)
		}
	default:
	}
	switch {
	case own:
		l.pending[0].number = l.committed.Events
		l.dropFirstPending()
	case l.tentative != nil:
		l.tentative.outdated = true
		l.toWatch.Raise()
	}
	return result.Tasks
}

func (l *Ledger) dropFirstPending() {
	p := l.pending[0]
	p.lost = nil
	p.applied.open()
	p.durable.open()
	l.pending[0], l.pending = nil, l.pending[1:]
	if l.tentative != nil {
		l.tentative.next--
	}
	if p.kept {
		l.toKeep.Raise()
	}
}

// dropCommitted forgets the pending events that the committed state has, and
// the tentative state with the last of those that were applied to it.
func (l *Ledger) dropCommitted() {
	for len(l.pending) > 0 && l.committed.Applied(l.Node, l.pending[0].Origin, l.pending[0].Count) {
		l.dropFirstPending()
	}
	if l.tentative != nil && l.tentative.next <= 0 {
		l.Logger.Info("the log has caught up")
		l.tentative = nil
		l.announceAll()
	}
}

// bridge replaces the state with the newest snapshot to be had. If even that
// is older than the gap's end, those records are lost, and the agent reports
// afresh what it sees.
func (l *Ledger) bridge(ctx context.Context, gap *backbone.GapError) error {
	snapshot, err := l.Log.FetchSnapshot(ctx)
	if err != nil {
		return err
	}
	state, err := restore(snapshot)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if snapshot.Position > l.position {
		l.committed, l.position = state, snapshot.Position
	}
	if l.position < gap.Resume-1 {
		l.Logger.Error("records of the log are lost", "after", l.position, "before", gap.Resume)
		l.position = gap.Resume - 1
	}
	l.delivered = time.Now()
	l.clock.catchUp(l.committed, l.Node, l.Boot)
	l.dropCommitted()
	for _, p := range l.pending {
		p.sent = false
	}
	if l.tentative != nil {
		l.speculate()
	}
	l.unsaved.add(backlog{bytes: snapshotBytes})
	l.toSave.Raise()
	l.toSend.Raise()
	l.announceAll()
	return nil
}
