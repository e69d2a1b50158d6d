package backbone

import (
	"context"
	"errors"
	"fmt"

	"rel/internal/supervisor/backbone/internal/roster"
)

// Leave makes this host a lone one, with an empty log; the cluster's is set aside.
// The last member of a cluster keeps the history.
func (b *Backbone) Leave(ctx context.Context) error {
	s, t := b.current()
	if !s.Roster.Clustered {
		return cannot("leave", errAlone)
	}
	if len(s.Roster.Members) == 1 && s.Roster.Votes(b.config.Node) {
		return cannot("leave", b.branch(ctx, func(*state, roster.Roster) error { return nil }))
	}
	if err := b.resign(ctx, t); err != nil {
		return cannot("leave", err)
	}
	return b.Abandon(ctx)
}

// Abandon is Leave without a word to the cluster, which goes on listing this host.
func (b *Backbone) Abandon(ctx context.Context) error {
	if !b.roster().Clustered {
		return cannot("leave", errAlone)
	}
	return cannot("leave", b.switchLineage(ctx, func(s *state) error {
		*s = state{Node: s.Node, Roster: newLineage(s.Roster.Version)}
		return nil
	}))
}

// resign returns once the cluster has dropped this host.
func (b *Backbone) resign(ctx context.Context, t *tail) error {
	asking, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		defer stop()
		_ = b.until(asking, b.shutOut)
	}()
	err := errNoLeader
	for asking.Err() == nil {
		if b.roster().Votes(b.config.Node) {
			err = b.remove(asking, b.config.Node)
		} else if via, _, _ := b.route(t); via != nil {
			if p, ok := via.(*peer); ok {
				_, err = p.link.Ask(asking, askLeave, nil)
			}
		}
		if refused(err) && !errors.Is(err, errNotVoter) {
			return err
		}
		_ = pause(asking, nil, retryInterval/2)
	}
	if b.shutOut() {
		return nil
	}
	return fmt.Errorf("%w; if a majority of voters runs elsewhere, remove this host there first", errors.Join(context.Cause(ctx), err))
}
