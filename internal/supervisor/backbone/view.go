package backbone

import (
	"net/netip"
	"reflect"

	"rel/internal/supervisor/backbone/internal/roster"
)

// Cluster is this host's present view.
type Cluster struct {
	// ID names the log's lineage. It changes on Join, Leave, Restore and ForceAlone.
	ID        string
	Clustered bool
	// Members are in the order that they joined, and must not be changed. A lone host lists itself, as a voter with no address.
	// A host that has been removed is not among them.
	Members []Member
	Leader  string // of the log; empty if none is known
	Quorum  bool   // whether the log can be appended to from here
	Version uint64 // grows with every change of Members, and with some others
}

// Member is one host of the cluster.
type Member struct {
	Name          string
	Address       netip.Addr
	Voter         bool
	WaitingToVote bool // will vote once there are three or five such hosts in reach
}

// Cluster answers from memory.
func (b *Backbone) Cluster() Cluster {
	s, t := b.current()
	r := s.Roster
	c := Cluster{ID: r.Lineage, Clustered: r.Clustered, Version: r.Version}
	c.Members = b.members(r)
	_, c.Leader, _ = b.route(t)
	c.Quorum = c.Leader != ""
	return c
}

// memberList is the members of one version of the roster.
type memberList struct {
	lineage string
	version uint64
	members []Member
}

// members makes the list once for each version, as it is asked for with every event.
func (b *Backbone) members(r roster.Roster) []Member {
	if list := b.listed.Load(); list != nil && list.lineage == r.Lineage && list.version == r.Version {
		return list.members
	}
	var members []Member
	if !r.Clustered {
		members = []Member{{Name: b.config.Node, Voter: true}}
	}
	for _, m := range r.Members {
		members = append(members, Member{m.Name, m.Address, m.Voter, m.Candidate && !m.Voter})
	}
	b.listed.Store(&memberList{r.Lineage, r.Version, members})
	return members
}

// Changed always returns the same channel, for one receiver. It holds a value when Cluster may have changed.
func (b *Backbone) Changed() <-chan struct{} { return b.changed }

// noticeChanges is called by connect alone.
func (b *Backbone) noticeChanges() {
	if now := b.Cluster(); !reflect.DeepEqual(now, b.noticed) {
		b.noticed = now
		b.changed.Raise()
		b.stirred.fire()
	}
}
