package backbone

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

var (
	errAlone     = errors.New("this host is in no cluster; run `relctl cluster init` or `relctl cluster join` first")
	errClustered = errors.New("this host is in a cluster; run `relctl cluster leave` first")
	errNotVoter  = errors.New("this host does not vote; run the command on a voter")
)

// cannot words the failure of a step, if it failed.
func cannot(step string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s: %w", step, err)
}

// checkAddress makes sure that this host can listen on an address, at the given ports.
func checkAddress(address netip.Addr, ports ...uint16) error {
	if !address.IsValid() || address.IsUnspecified() || address.IsMulticast() || address.Zone() != "" {
		return fmt.Errorf("other hosts cannot connect to %q; give one of this host's own IP addresses, with no zone", address)
	}
	for _, port := range ports {
		held, err := hub.Stand(func() bool { return false }, netip.AddrPortFrom(address, port))
		if err != nil {
			return fmt.Errorf("%w; give one of this host's own addresses, and free that port", err)
		}
		held.Close()
	}
	return nil
}

// InitCluster makes this lone host the only voter of a new cluster. Its log and lineage stay as they are.
func (b *Backbone) InitCluster(ctx context.Context, address netip.Addr) error {
	address = address.Unmap()
	err := b.commit(func(s *state) error {
		if s.Roster.Clustered {
			return errClustered
		}
		if err := checkAddress(address, b.config.Port, b.config.Port+1); err != nil {
			return err
		}
		s.Roster.Version++
		return b.found(s, address, b.config.Port)
	})
	if err == nil {
		err = b.until(ctx, func() bool { return b.network.hub.Load() != nil })
	}
	return cannot("start a cluster", err)
}

// found gives s new keys and a roster with only this host in it.
func (b *Backbone) found(s *state, address netip.Addr, port uint16) (err error) {
	r := &s.Roster
	s.Key, s.AuthorityKey = trust.NewKey(), trust.NewKey()
	r.Clustered, r.Port = true, port
	r.Members = []roster.Member{{Name: s.Node, Address: address, Key: s.Key.Fingerprint(), Voter: true, Candidate: true}}
	if r.Authority, err = trust.SelfSigned(s.AuthorityKey, "ReL cluster "+r.Lineage); err != nil {
		return err
	}
	s.Certificate, err = b.issue(*s, s.Node, s.Key.Public())
	return err
}

func (b *Backbone) issue(s state, name string, public []byte) ([]byte, error) {
	return trust.Issue(s.Roster.Authority, s.AuthorityKey, name, public, b.config.CertificateLifetime)
}

// until waits for a condition on the roster or the network.
func (b *Backbone) until(ctx context.Context, holds func() bool) error {
	for {
		stirred := b.stirred.next()
		if holds() {
			return nil
		}
		if b.ctx.Err() != nil {
			return ErrClosed
		}
		if err := pause(ctx, stirred, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

// changeRoster applies change to the newest roster, retrying through elections and moves.
// It may call change again after a success that it did not hear of. An error from change is final.
func (b *Backbone) changeRoster(ctx context.Context, change func(roster.Roster) (roster.Roster, error)) error {
	_, t := b.current()
	ctx, release := t.bind(ctx)
	defer release()
	for {
		stirred := b.stirred.next()
		err := b.tryChange(ctx, t, change)
		if err == nil || refused(err) {
			return err
		}
		if cause := pause(ctx, stirred, 50*time.Millisecond); cause != nil {
			return fmt.Errorf("%w (%s)", cause, err.Error())
		}
	}
}

func (b *Backbone) tryChange(ctx context.Context, t *tail, change func(roster.Roster) (roster.Roster, error)) error {
	r := b.roster()
	if !r.Clustered {
		return refuse(errAlone)
	}
	if !r.Votes(b.config.Node) {
		return refuse(errNotVoter)
	}
	rep := b.serving(t)
	if rep == nil || r.Move != nil || !r.Formed || rep.roster.Generation != r.Generation {
		return errSealed
	}
	if leader, _ := b.ownLeader(t); leader == "" {
		return errNoLeader
	}
	next, err := change(r)
	if err != nil {
		return refuse(err)
	}
	if reflect.DeepEqual(next, r) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*storeTimeout)
	defer cancel()
	return b.swapRoster(ctx, rep, next)
}

// Token returns a token that lets one host join, as a voter or not, within ttl. Only a voter makes them.
func (b *Backbone) Token(ctx context.Context, voter bool, ttl time.Duration) (string, error) {
	if ttl <= 0 {
		return "", errors.New("cannot make a token: its lifetime must be positive")
	}
	secret := rand.Text()
	err := b.changeRoster(ctx, func(r roster.Roster) (roster.Roster, error) {
		now := time.Now().UTC()
		return r.Invite(roster.Invitation{Secret: roster.FingerprintOf([]byte(secret)), Voter: voter, Expires: now.Add(ttl)}, now)
	})
	if err != nil {
		return "", cannot("make a token", err)
	}
	return b.roster().Token(secret).Encode()
}

// Promote lets a member vote as soon as that makes three or five voters.
func (b *Backbone) Promote(ctx context.Context, node string) error {
	return cannot("promote "+node, b.changeRoster(ctx, func(r roster.Roster) (roster.Roster, error) { return r.Promote(node) }))
}

// Remove takes another host out of the cluster and locks it out. If it voted, the log moves to
// five, three or one of the other candidates in reach.
func (b *Backbone) Remove(ctx context.Context, node string) error {
	r := b.roster()
	_, known := r.Member(node)
	var err error
	switch {
	case !r.Clustered:
		err = errAlone
	case node == b.config.Node:
		err = errors.New("it is this host; run `relctl cluster leave`")
	case !known:
		err = roster.Unknown(node)
	default:
		err = b.remove(ctx, node)
	}
	if err == nil {
		err = b.until(ctx, func() bool {
			r := b.roster()
			_, listed := r.Member(node)
			return !listed && r.Formed
		})
	}
	return cannot("remove "+node, err)
}

func (b *Backbone) remove(ctx context.Context, node string) error {
	return b.changeRoster(ctx, func(r roster.Roster) (roster.Roster, error) {
		var ready []string
		if r.Votes(node) {
			ready, _ = b.readyCandidates(ctx, r)
		}
		return r.Remove(node, ready)
	})
}

// switchLineage commits a state of another lineage, and waits a little for its log to work.
func (b *Backbone) switchLineage(ctx context.Context, change func(*state) error) error {
	b.keeping.Lock()
	err := b.commit(change)
	b.keeping.Unlock()
	if err == nil {
		b.settle(ctx)
	}
	return err
}

// settle lets a step that has been committed take effect, so that the next one finds a working log.
func (b *Backbone) settle(ctx context.Context) {
	b.problems.clear(RecordsLost)
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	_ = b.until(ctx, func() bool { return b.Cluster().Quorum }) // Health tells if it does not
}
