package backbone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/history"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/store"
)

const (
	idleInterval  = 2 * time.Second
	retryInterval = 500 * time.Millisecond
)

// keep makes the disk and the store match the state, for as long as the backbone is open.
// Every step can be repeated, which is what lets an interrupted one resume.
func (b *Backbone) keep(tried func()) {
	for {
		b.keeping.Lock()
		err := b.tend()
		b.keeping.Unlock()
		interval := idleInterval
		if r := b.roster(); r.Clustered && r.Votes(b.config.Node) {
			interval = b.voterInterval(r)
		}
		wake := b.tendDue
		if err == nil || errors.Is(err, errWaiting) {
			b.problems.clear(StoreUnavailable)
		} else if b.ctx.Err() == nil {
			b.problems.raise(StoreUnavailable,
				"cannot store the log in %s: %v; free space on that disk or repair it, and the agent carries on by itself", b.config.Dir, err)
			interval, wake = retryInterval, nil
		}
		tried()
		if pause(b.ctx, wake, interval) != nil {
			return
		}
	}
}

// voterInterval is how soon a voter looks at its store again. A new leader is also announced at once.
func (b *Backbone) voterInterval(r roster.Roster) time.Duration {
	_, t := b.current()
	if !r.Formed || r.Move != nil {
		return retryInterval / 10
	} else if leader, _ := b.ownLeader(t); leader == "" {
		return retryInterval / 5
	}
	return retryInterval
}

func (b *Backbone) tend() error {
	if err := b.lockDir(); err != nil {
		return err
	}
	s, t := b.current()
	r, votes := s.Roster, s.Roster.Votes(b.config.Node)
	rep := b.replica.Load()
	if rep != nil && (!votes || rep.roster.Lineage != r.Lineage) {
		b.closeReplica()
		rep = nil
	}
	if err := b.save(); err != nil {
		return err
	}
	if b.tidied != r.Version {
		if err := b.files.tidy(r); err != nil {
			b.config.Logger.Warn("cannot clear away an old copy of the log", "error", err)
		}
		b.tidied = r.Version
	}
	if !votes {
		return nil
	}
	// A damaged copy is better than none while the majority depends on it.
	if rep != nil && rep.store.CheckFiles() != nil && (!rep.roster.Replicated() || rep.store.Halted() || b.othersCarryOn(r)) {
		if err := b.mend(r, t, rep); err != nil {
			return err
		}
		rep = nil
	}
	if rep == nil || rep.roster.Generation != r.Generation {
		var err error
		if rep, err = b.openGeneration(r, t); err != nil {
			return err
		}
	}
	if err := b.inspect(rep, t); err != nil {
		return err
	}
	return cmp.Or(b.govern(rep, t), rep.store.Fault())
}

func (b *Backbone) closeReplica() {
	if rep := b.replica.Swap(nil); rep != nil {
		b.leaderChanged()
		rep.close()
	}
}

func (b *Backbone) storeConfig(r roster.Roster) store.Config {
	return store.Config{
		Dir:      b.files.store(r),
		Node:     b.config.Node,
		Logger:   b.config.Logger,
		MaxBytes: b.config.MaxLogBytes,
		Base:     r.Base,
		Faulted:  b.tendDue.Raise,
	}
}

func (b *Backbone) openGeneration(r roster.Roster, t *tail) (*replica, error) {
	if r.Replicated() {
		return b.openReplicated(r, t)
	}
	b.closeReplica()
	// A store that opens on a full disk would only fail again, and look damaged.
	if b.problems.message(StoreUnavailable) != "" {
		if err := b.writable(); err != nil {
			return nil, err
		}
	}
	if !r.Formed {
		// It has acknowledged nothing, and a crash or a full disk may have left half of it.
		if err := os.RemoveAll(b.files.store(r)); err != nil {
			return nil, err
		}
	}
	rep, err := b.openSole(r, t)
	if err == nil {
		b.replica.Store(rep)
		b.leaderChanged()
		return rep, nil
	}
	if !r.Formed || b.ctx.Err() != nil {
		return nil, err
	}
	if err := b.rebuild(r, t, err); err != nil {
		return nil, err
	}
	return b.openGeneration(b.roster(), t)
}

func (b *Backbone) newReplica(r roster.Roster, t *tail, config store.Config) (*replica, error) {
	s, err := store.Open(config)
	if err != nil {
		return nil, err
	}
	rep := &replica{roster: r, store: s, end: r.Base, voters: []string{b.config.Node}}
	for _, m := range r.Voters() {
		rep.voters = append(rep.voters, m.Name)
	}
	rep.ctx, rep.cancel = context.WithCancel(t.ctx)
	rep.history.Store(&history.File{Path: b.files.history(r)})
	mark := endMark(b.files.endMark(r.Lineage))
	rep.accepted = func(rec Record) {
		if rec.Node == "" {
			t.reach(rec.Position)
		} else {
			t.add(rec)
		}
		b.announce(t, rec)
		if !r.Replicated() {
			mark.write(rec.Position)
		}
	}
	t.reach(r.Base)
	return rep, nil
}

// openSole opens the only copy of the log, and makes sure that it has not gone backwards.
func (b *Backbone) openSole(r roster.Roster, t *tail) (_ *replica, err error) {
	floor := b.floor(t)
	rep, err := b.newReplica(r, t, b.storeConfig(r))
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			rep.close()
		}
	}()
	if !r.Formed {
		if err := rep.store.Create(rep.ctx); err != nil {
			return nil, err
		}
		if err := b.commit(func(s *state) error {
			s.Roster.Formed = true
			s.Roster.Version++
			return nil
		}); err != nil {
			return nil, err
		}
	}
	state, err := rep.store.State()
	if err != nil {
		return nil, err
	}
	if state.Last < floor {
		return nil, fmt.Errorf("the log ends at %d but had reached %d", state.Last, floor)
	}
	return rep, errors.Join(rep.store.CheckFiles(), b.inspect(rep, t))
}

// inspect refreshes what is known of the store.
func (b *Backbone) inspect(rep *replica, t *tail) error {
	now := time.Now()
	_, end := t.extent()
	state, err := rep.store.State()
	if err != nil {
		if !rep.roster.Replicated() {
			rep.store.Condemn(err)
			return err
		}
		rep.report.Store(nil)
		return nil // the leader has yet to give this voter its copy
	}
	before := rep.report.Load()
	seen := &report{State: state, taken: now, leaderSince: now}
	if before != nil && before.Leader == state.Leader {
		seen.leaderSince = before.leaderSince
	}
	if before != nil && before.First == state.First {
		seen.first = before.first
	} else if seen.first, err = b.firstRetained(rep, state); err != nil {
		return err
	}
	rep.report.Store(seen)
	t.trim(seen.first)
	if before == nil || before.Leader != state.Leader {
		b.leaderChanged()
	}
	if !rep.roster.Replicated() {
		if state.Holes {
			b.problems.raise(RecordsLost, "records are missing from the middle of the log in %s; check the disk", b.config.Dir)
		}
		return rep.catchUp(rep.ctx, state.Last)
	}
	if state.Leader != "" && state.Last >= end && state.Rosters >= b.roster().Revision {
		rep.refilling.Store(false)
	}
	if state.Holes {
		rep.store.Condemn(errors.New("records are missing from the middle of the log"))
	}
	_ = rep.catchUp(rep.ctx, state.Last) // a copy serves no reads until it has caught up with a leader
	return nil
}

// firstRetained finds where the log starts, and drops the history once the store has begun to trim itself.
func (b *Backbone) firstRetained(rep *replica, state store.State) (Position, error) {
	oldest, _ := rep.history.Load().Read(0)
	if len(oldest) == 0 {
		return state.First, nil
	}
	// A store that starts late but is far from full has lost records, not trimmed them.
	if state.First == rep.roster.Base+1 || state.Bytes < uint64(b.config.MaxLogBytes/2) {
		return oldest[0].Position, nil
	}
	return state.First, b.writeHistory(rep.roster, history.None)
}

// mend closes a store that has failed. Opening it again shows whether the only copy needs rebuilding.
func (b *Backbone) mend(r roster.Roster, t *tail, rep *replica) error {
	fault := rep.store.Fault()
	b.problems.raise(StoreUnavailable, "the store in %s failed: %v; the agent is mending it", b.config.Dir, fault)
	b.closeReplica()
	if rep.roster.Replicated() && rep.roster.Generation == r.Generation && b.writable() == nil {
		return b.resync(r, t)
	}
	return nil
}

// writable reports why the disk cannot take a store's writes.
func (b *Backbone) writable() error { return disk.Probe(b.config.Dir) }
