package backbone

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"rel/internal/supervisor/backbone/internal/hub"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	// refusalGrace covers a voter that has yet to hear of a new token.
	refusalGrace = time.Second
	// reachTimeout is how long a host tries voters of which none answers.
	reachTimeout = 15 * time.Second
	maxVersion   = 1 << 40
)

// application asks for a place in the cluster or, from a member, for a new certificate.
type application struct {
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
	Public  []byte     `json:"public"`
	Secret  string     `json:"secret"`
	Version uint64     `json:"version"` // the cluster's will exceed it, so that no host sees its version fall
}

type admission struct {
	Roster      roster.Roster `json:"roster"`
	Certificate []byte        `json:"certificate"`
}

// Join makes this lone host a member of the token's cluster. Its own log is set aside.
// If Join is interrupted, it can be repeated with the same token.
func (b *Backbone) Join(ctx context.Context, token string, address netip.Addr) error {
	return cannot("join", b.join(ctx, token, address.Unmap()))
}

func (b *Backbone) join(ctx context.Context, text string, address netip.Addr) error {
	token, err := roster.ParseToken(text)
	if err != nil {
		return err
	}
	if err := checkAddress(address, 0); err != nil {
		return err
	}
	if r := b.roster(); r.Clustered && !b.shutOut() && token.Authority == roster.FingerprintOf(r.Authority) {
		if self, _ := r.Member(b.config.Node); self.Address == address {
			return nil
		}
	}
	// The key is on disk before the cluster hears of it.
	err = b.commit(func(s *state) error {
		if s.Roster.Clustered {
			return errClustered
		}
		if s.Key == nil {
			s.Key = trust.NewKey()
		}
		return nil
	})
	if err != nil {
		return err
	}
	s, _ := b.current()
	admitted, err := apply(ctx, s, token, address)
	if err != nil {
		return err
	}
	return b.switchLineage(ctx, func(s *state) error {
		if s.Roster.Clustered {
			return errClustered
		}
		s.Roster, s.Certificate = admitted.Roster, admitted.Certificate
		return nil
	})
}

// apply asks the token's voters in turn.
func apply(ctx context.Context, s state, token roster.Token, address netip.Addr) (admission, error) {
	request := mustJSON(application{s.Node, address, s.Key.Public(), token.Secret, s.Roster.Version})
	for started := time.Now(); ; {
		var trouble error
		shutOut := false
		for _, voter := range token.Voters {
			answer, err := hub.Apply(ctx, voter, s.Key, token.Secret, request)
			if err == nil {
				var admitted admission
				err = json.Unmarshal(answer, &admitted)
				return admitted, err
			}
			if refused(err) {
				return admission{}, err
			}
			shutOut = shutOut || errors.Is(err, hub.ErrShutOut)
			trouble = fmt.Errorf("voter at %s: %w; check that it runs and that this host can reach it", voter.Address, err)
		}
		if shutOut && time.Since(started) > refusalGrace {
			return admission{}, roster.ErrToken
		}
		if time.Since(started) > reachTimeout || pause(ctx, nil, 200*time.Millisecond) != nil {
			return admission{}, trouble
		}
	}
}

func (b *Backbone) serveJoin(ctx context.Context, key roster.Fingerprint, body []byte) ([]byte, error) {
	var a application
	if json.Unmarshal(body, &a) != nil || roster.FingerprintOf(a.Public) != key || a.Version > maxVersion {
		return nil, refuse(errMalformed)
	}
	if err := errors.Join(checkNode(a.Name), checkAddress(a.Address)); err != nil {
		return nil, refuse(err)
	}
	s, _ := b.current()
	certificate, err := b.issue(s, a.Name, a.Public)
	if err != nil {
		return nil, fmt.Errorf("this voter cannot sign certificates yet: %w", err)
	}
	admit := func(r roster.Roster) (roster.Roster, error) {
		if _, known := r.Holder(key); !known {
			r.Version = max(r.Version, a.Version)
		}
		return r.Admit(roster.Member{Name: a.Name, Address: a.Address, Key: key}, roster.FingerprintOf([]byte(a.Secret)), time.Now())
	}
	if _, known := s.Roster.Holder(key); !known {
		err = b.changeRoster(ctx, admit)
	} else if _, err = admit(s.Roster); err != nil { // a renewal needs no quorum
		err = refuse(err)
	}
	if err != nil {
		return nil, err
	}
	return mustJSON(admission{b.roster(), certificate}), nil
}
