// Package roster describes who belongs to a cluster and which store holds its log. It does no I/O.
package roster

import (
	"net/netip"
	"slices"
	"time"

	"rel/internal/supervisor/backbone/internal/record"
)

// Roster is a value: a change makes a new one with a higher Version. A lone host's has no members.
type Roster struct {
	Lineage string `json:"lineage"`
	Version uint64 `json:"version"`

	// Generation counts the stores that the log has lived in. Each has a fixed set of voters.
	Generation uint64 `json:"generation"`
	// Revision is this roster's sequence number in its generation's store.
	Revision uint64 `json:"revision"`
	// Base is the last position before this generation's store.
	Base record.Position `json:"base"`
	// Formed is set once the store exists. From then on a missing store is damage, and is never made afresh.
	Formed bool `json:"formed"`
	// Move is set once the voters have agreed to leave this store. Nothing changes after it but the generation.
	Move *Move `json:"move,omitempty"`

	Clustered   bool         `json:"clustered"`
	Authority   []byte       `json:"authority,omitempty"` // the CA's certificate
	Port        uint16       `json:"port,omitempty"`
	Members     []Member     `json:"members,omitempty"`
	Invitations []Invitation `json:"invitations,omitempty"`
}

// Fingerprint is the SHA-256 of a public key, a certificate or a secret, in hexadecimal.
type Fingerprint string

// Member is one host.
type Member struct {
	Name      string      `json:"name"`
	Address   netip.Addr  `json:"address"`
	Key       Fingerprint `json:"key"`
	Voter     bool        `json:"voter,omitempty"`
	Candidate bool        `json:"candidate,omitempty"` // votes, or will when the numbers allow
}

// Move is an agreed change of voters.
type Move struct {
	Voters  []string `json:"voters"`
	Without string   `json:"without,omitempty"` // a voter that leaves the cluster with the move
}

// Invitation is the cluster's half of a join token.
type Invitation struct {
	Secret  Fingerprint `json:"secret"`
	Voter   bool        `json:"voter,omitempty"`
	Expires time.Time   `json:"expires"`
}

// Member finds a member by name.
func (r Roster) Member(name string) (Member, bool) {
	return r.find(func(m Member) bool { return m.Name == name })
}

// Holder finds a member by key.
func (r Roster) Holder(key Fingerprint) (Member, bool) {
	return r.find(func(m Member) bool { return m.Key == key })
}

func (r Roster) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(r.Members, match); i >= 0 {
		return r.Members[i], true
	}
	return Member{}, false
}

// Voters lists the members that hold the log.
func (r Roster) Voters() []Member {
	var voters []Member
	for _, m := range r.Members {
		if m.Voter {
			voters = append(voters, m)
		}
	}
	return voters
}

// Votes reports whether the named host holds the log, as a lone host does.
func (r Roster) Votes(name string) bool {
	m, _ := r.Member(name)
	return m.Voter || !r.Clustered
}

// Replicated reports whether more than one host holds the log.
func (r Roster) Replicated() bool { return len(r.Voters()) > 1 }

// Renewed returns the roster of a fresh store that continues after base.
func (r Roster) Renewed(base record.Position) Roster {
	r.Version++
	r.Generation++
	r.Revision, r.Base, r.Formed = 0, base, false
	return r
}
