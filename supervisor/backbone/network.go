package backbone

import (
	"context"
	"errors"
	"time"

	"rel/supervisor/backbone/internal/roster"
)

const beaconInterval = 250 * time.Millisecond

var errNoCluster = errors.New("this release cannot run in a cluster")

type network struct{}

func (*Backbone) startNetwork()                                         {}
func (b *Backbone) rosterChanged()                                      { b.stirred.fire() }
func (b *Backbone) leaderChanged()                                      { b.stirred.fire() }
func (*Backbone) announce(*tail, Record)                                {}
func (*Backbone) clusterProblems() []Problem                            { return nil }
func (*Backbone) govern(*replica, *tail) error                          { return nil }
func (*Backbone) resync(roster.Roster, *tail) error                     { return errNoCluster }
func (*Backbone) openReplicated(roster.Roster, *tail) (*replica, error) { return nil, errNoCluster }

func (b *Backbone) sources(t *tail) []source {
	if rep := b.local(t); rep != nil {
		return []source{rep}
	}
	return nil
}

func (b *Backbone) attempt(ctx context.Context, t *tail, _, _ int, request func(context.Context, source) error) error {
	if rep := b.local(t); rep != nil {
		return request(ctx, rep)
	}
	return errors.New("the store is not open")
}

// FetchSnapshot returns the newest snapshot that a voter holds.
func (b *Backbone) FetchSnapshot(context.Context) (Snapshot, error) { return b.LatestSnapshot() }
