package roster

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/record"
)

// Limits that keep a roster small enough to send to every host.
const (
	MaxMembers     = 2000
	MaxInvitations = 1000
)

// ErrToken reports a token that admits nobody.
var ErrToken = errors.New("the token has been used or has expired; make a new one with `relctl cluster token`")

// Invite adds an invitation, and forgets those that have expired.
func (r Roster) Invite(invitation Invitation, now time.Time) (Roster, error) {
	if _, ok := r.Invitation(invitation.Secret, now); ok {
		return r, nil
	}
	r.Invitations = slices.DeleteFunc(slices.Clone(r.Invitations), func(i Invitation) bool { return !now.Before(i.Expires) })
	if len(r.Invitations) >= MaxInvitations {
		return r, fmt.Errorf("%d tokens are unused already; use them or let them expire", MaxInvitations)
	}
	r.Invitations = append(r.Invitations, invitation)
	return r, nil
}

// Invitation finds an invitation that is still open.
func (r Roster) Invitation(secret Fingerprint, now time.Time) (Invitation, bool) {
	for _, i := range r.Invitations {
		if i.Secret == secret && now.Before(i.Expires) {
			return i, true
		}
	}
	return Invitation{}, false
}

// Admit spends an invitation on a new member. Admitting the same host again changes nothing,
// so a join that was interrupted can be repeated.
func (r Roster) Admit(m Member, secret Fingerprint, now time.Time) (Roster, error) {
	if known, ok := r.Holder(m.Key); ok {
		if known.Name != m.Name || known.Address != m.Address {
			return r, fmt.Errorf("this host has joined as %s at %s; use that name and address, or remove it first", known.Name, known.Address)
		}
		return r, nil
	}
	invitation, ok := r.Invitation(secret, now)
	if !ok {
		return r, ErrToken
	}
	if _, taken := r.Member(m.Name); taken {
		return r, fmt.Errorf("the cluster has a node named %[1]s; choose another name, or run `relctl cluster remove %[1]s` first", m.Name)
	}
	if len(r.Members) >= MaxMembers {
		return r, fmt.Errorf("the cluster has its limit of %d hosts", MaxMembers)
	}
	m.Voter, m.Candidate = false, false
	r.Members = append(slices.Clone(r.Members), m)
	r.Invitations = slices.DeleteFunc(slices.Clone(r.Invitations), func(i Invitation) bool { return i.Secret == secret })
	if invitation.Voter {
		return r.Promote(m.Name)
	}
	return r, nil
}

// Promote makes a member a candidate.
func (r Roster) Promote(name string) (Roster, error) {
	i := slices.IndexFunc(r.Members, func(m Member) bool { return m.Name == name })
	if i < 0 {
		return r, Unknown(name)
	}
	if rival, ok := r.find(func(m Member) bool { return m.Candidate && m.Name != name && m.Address == r.Members[i].Address }); ok {
		return r, fmt.Errorf("%s has the address %s, and voters cannot share one; remove %[1]s first", rival.Name, rival.Address)
	}
	r.Members = slices.Clone(r.Members)
	r.Members[i].Candidate = true
	return r, nil
}

// Unknown is the error for a name that is not in the roster.
func Unknown(name string) error {
	return fmt.Errorf("the cluster has no node named %q; see `relctl cluster status`", name)
}

// Remove drops a member. For a voter it agrees a move to voters among those that are ready.
func (r Roster) Remove(name string, ready []string) (Roster, error) {
	if !r.Votes(name) {
		r.Members = without(r.Members, name)
		return r, nil
	}
	voters := r.choose(slices.DeleteFunc(slices.Clone(ready), func(n string) bool { return n == name }))
	// A voter that stays carries the log across.
	if !slices.ContainsFunc(voters, r.Votes) {
		return r, fmt.Errorf("%s is the only voter in reach; remove the other hosts first, or add two voters", name)
	}
	r.Move = &Move{Voters: voters, Without: name}
	return r, nil
}

// Candidates names the members that vote or wait to.
func (r Roster) Candidates() []string {
	var names []string
	for _, m := range r.Members {
		if m.Candidate {
			names = append(names, m.Name)
		}
	}
	return names
}

// Grow agrees a move if the candidates that are ready make more voters than there are.
func (r Roster) Grow(ready []string) Roster {
	if voters := r.choose(ready); len(voters) > len(r.Voters()) && slices.ContainsFunc(voters, r.Votes) {
		r.Move = &Move{Voters: voters}
	}
	return r
}

// choose picks five, three or one of the ready candidates: present voters first, then by seniority.
func (r Roster) choose(ready []string) []string {
	var names []string
	for _, voting := range []bool{true, false} {
		for _, m := range r.Members {
			if m.Candidate && m.Voter == voting && slices.Contains(ready, m.Name) {
				names = append(names, m.Name)
			}
		}
	}
	n := min(len(names), 5)
	if n > 0 && n%2 == 0 {
		n--
	}
	return names[:n]
}

// Moved returns the roster after the agreed move, given where the old store was sealed.
// Every voter computes the same one.
func (r Roster) Moved(end record.Position) Roster {
	next := r.Renewed(end)
	next.Move = nil
	next.Members = without(r.Members, r.Move.Without)
	for i, m := range next.Members {
		next.Members[i].Voter = slices.Contains(r.Move.Voters, m.Name)
	}
	return next
}

func without(members []Member, name string) []Member {
	return slices.DeleteFunc(slices.Clone(members), func(m Member) bool { return m.Name == name })
}
