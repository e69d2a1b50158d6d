package server

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// The backbone announces its changes to the tenure alone, so others look this often.
const clusterPoll = 20 * time.Millisecond

func (c *call) getCluster() (err error) {
	cluster := c.cluster()
	var snapshot []byte
	c.Ledger.ReadAgreed(func(s *supervisor.State) {
		cluster.Events = s.Events
		snapshot, err = s.Snapshot()
	})
	if err != nil {
		return err
	}
	cluster.Digest = fmt.Sprintf("%x", sha256.Sum256(snapshot))
	return reply(c, cluster)
}

// stale reports whether what this host knows of the others may be old.
func (c *call) stale(v ledger.View) bool {
	return !v.Agreed || !c.Ledger.Lone() && c.outOfTouch()
}

func (c *call) outOfTouch() bool { return c.Tenure.CutOff() || !c.Log.Cluster().Quorum }

func (c *call) cluster() control.Cluster {
	roster := c.Log.Cluster()
	cluster := control.Cluster{
		Node: c.Ledger.Node, ID: roster.ID, Clustered: roster.Clustered, Leader: roster.Leader, Quorum: roster.Quorum,
		Members: []control.Member{}, Problems: c.localProblems(),
	}
	voters, up := 0, 0
	c.Ledger.Read(func(v ledger.View) {
		cluster.Stale = c.stale(v)
		for _, m := range roster.Members {
			member := control.Member{Name: m.Name, Address: m.Address, Role: roleOf(m), State: supervisor.NodeDown}
			node := v.Nodes[m.Name]
			if node != nil && node.Member {
				member.State, _ = node.Condition()
				member.Version = node.Version
			}
			if m.Voter {
				voters++
				if member.State != supervisor.NodeDown {
					up++
				}
			}
			cluster.Members = append(cluster.Members, member)
		}
		cluster.Settled = roster.Quorum && !cluster.Stale && recorded(v.State, roster) && !mayGrow(cluster.Members)
	})
	if roster.Quorum {
		cluster.Tolerates = max(up-voters/2-1, 0)
	}
	return cluster
}

func roleOf(m backbone.Member) control.Role {
	switch {
	case m.Voter:
		return control.Voter
	case m.WaitingToVote:
		return control.Candidate
	}
	return control.NonVoter
}

// recorded reports whether the log lists the roster's hosts, and no lease rests on earlier voters.
func recorded(s *supervisor.State, roster backbone.Cluster) bool {
	differs := func(m backbone.Member) bool {
		node := s.Nodes[m.Name]
		return node == nil || !node.Member || node.Voter != m.Voter
	}
	return s.Cluster.Lineage == roster.ID && len(s.Cluster.Former) == 0 &&
		s.Members() == len(roster.Members) && !slices.ContainsFunc(roster.Members, differs)
}

// mayGrow reports whether the hosts that are up, and vote or wait to, make more voters than there are.
func mayGrow(members []control.Member) bool {
	const mostVoters = 5
	voters, willing := 0, 0
	for _, m := range members {
		if m.Role == control.Voter {
			voters++
		}
		if m.Role != control.NonVoter && m.State != supervisor.NodeDown {
			willing++
		}
	}
	return min(willing, mostVoters) >= voters+2
}

// settle waits until the cluster is settled with this host up, or ctx
// ends. It goes over to the parts of a new log, and returns the last picture.
func (c *call) settle(ctx context.Context) (control.Cluster, error) {
	for {
		parts, err := c.working(c.r.Context())
		if err != nil {
			return control.Cluster{}, err
		}
		c.Parts = parts
		cluster := c.cluster()
		awaited := func(m control.Member) bool { return m.State == supervisor.NodeDown && m.Name == cluster.Node }
		cluster.Settled = cluster.Settled && parts.Lineage == cluster.ID && !slices.ContainsFunc(cluster.Members, awaited)
		if cluster.Settled || !notice.Pause(ctx, clusterPoll) {
			return cluster, nil
		}
	}
}
