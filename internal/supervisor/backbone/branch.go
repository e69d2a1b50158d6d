package backbone

import (
	"context"
	"errors"
	"os"

	"rel/internal/supervisor/backbone/internal/roster"
)

// ForceAlone makes this voter's copy of the log a new cluster of one, with new keys that shut out the
// old members. It is the way back from losing the majority for good. Records that had not reached
// this voter are lost.
func (b *Backbone) ForceAlone(ctx context.Context) error {
	const step = "force this host alone"
	switch c := b.Cluster(); {
	case !c.Clustered:
		return cannot(step, errAlone)
	case !b.roster().Votes(b.config.Node):
		return cannot(step, errNotVoter)
	case c.Quorum:
		return cannot(step, errors.New("the cluster has a majority; use `relctl cluster remove` for hosts that are gone"))
	}
	return cannot(step, b.branch(ctx, func(s *state, old roster.Roster) error {
		me, _ := old.Member(s.Node)
		return b.found(s, me.Address, old.Port)
	}))
}

// branch starts a lone lineage from this host's own copy of the log, which finish may make a cluster.
func (b *Backbone) branch(ctx context.Context, finish func(s *state, old roster.Roster) error) error {
	b.keeping.Lock()
	err := b.branchLocked(ctx, finish)
	b.keeping.Unlock()
	b.tendDue.Raise()
	if err == nil {
		b.settle(ctx)
	}
	return err
}

func (b *Backbone) branchLocked(ctx context.Context, finish func(s *state, old roster.Roster) error) (err error) {
	s, t := b.current()
	old, next := s.Roster, newLineage(0)
	source := old
	if !old.Formed && !exists(b.files.history(old)) {
		// A move was cut short before this host had copied the history.
		if source.Generation--; !exists(b.files.store(source)) {
			return errors.New("this host has no copy of the log yet; run the command on an older voter")
		}
	}
	b.closeReplica()
	defer func() {
		if err != nil {
			_ = os.RemoveAll(b.files.lineage(next.Lineage))
		}
	}()
	if next.Base, err = b.salvage(ctx, source, t, next); err != nil {
		return err
	}
	b.snapshotting.Lock()
	defer b.snapshotting.Unlock()
	if err := b.files.snapshots(old.Lineage).CopyTo(b.files.snapshots(next.Lineage), next.Base); err != nil {
		return err
	}
	return b.commit(func(s *state) error {
		next.Version = s.Roster.Version + 1
		*s = state{Node: s.Node, Roster: next}
		return finish(s, old)
	})
}
