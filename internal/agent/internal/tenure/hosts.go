package tenure

import (
	"context"
	"maps"
	"slices"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// listHosts has a voter copy the backbone's list of hosts into the log. It
// passes the backbone's changes on, since they come on one channel only.
func (t *Tenure) listHosts(ctx context.Context, changed notice.Signal) {
	sub := t.Ledger.Subscribe()
	defer sub.Close()
	for {
		var retry <-chan time.Time
		if m, due := t.unlisted(); due {
			if err := t.store(ctx, m); err != nil {
				t.Logger.Debug("cannot store the list of hosts", "error", err)
			}
			retry = time.After(retryPause)
		}
		select {
		case <-t.Log.Changed():
			changed.Raise()
		case <-sub.Signal:
		case <-retry:
		case <-ctx.Done():
			return
		}
	}
}

// unlistedYet is true of a host that has left, until the log says so. Its silence is no fault.
func (t *Tenure) unlistedYet(node string) (pending bool) {
	if slices.ContainsFunc(t.Log.Cluster().Members, func(m backbone.Member) bool { return m.Name == node }) {
		return false
	}
	t.Ledger.ReadAgreed(func(s *supervisor.State) { pending = s.Nodes[node] != nil && !s.Nodes[node].Removed })
	return pending
}

func (t *Tenure) unlisted() (m supervisor.Membership, due bool) {
	if !t.Ledger.Voter() {
		return m, false
	}
	cluster := t.Log.Cluster()
	m = supervisor.Membership{Lineage: cluster.ID, Version: cluster.Version, Voters: map[string]bool{}}
	for _, member := range cluster.Members {
		m.Voters[member.Name] = member.Voter
	}
	t.Ledger.ReadAgreed(func(s *supervisor.State) {
		listed := map[string]bool{}
		for _, node := range s.AllNodes() {
			if node.Member && !node.Removed {
				listed[node.Name] = node.Voter
			}
		}
		due = m.Lineage != s.Cluster.Lineage || m.Version >= s.Cluster.Version && !maps.Equal(listed, m.Voters)
	})
	return m, due && m.Voters[t.node]
}
