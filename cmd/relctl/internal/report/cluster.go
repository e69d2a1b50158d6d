package report

import (
	"fmt"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// Cluster writes the membership, and what it can bear.
func Cluster(s *screen.Screen, cluster control.Cluster) {
	s.Hang(clusterHeadline(cluster))
	if cluster.Stale {
		Stale(s, cluster.Node)
	}
	problems(s, control.Status{Node: cluster.Node, Problems: cluster.Problems})
	if !cluster.Clustered {
		return
	}
	if cluster.Quorum && !cluster.Stale && !cluster.Settled {
		s.Hang(plain("a change of members is under way, and may hold up failover; if it lasts, start or remove the voters that are out of reach"),
			styled(screen.Caution, "note: "))
	}
	var rows []screen.Row
	for _, m := range cluster.Members {
		role, style := string(m.Role), screen.Good
		if m.Name == cluster.Leader {
			role += ", leader"
		}
		if m.State != supervisor.NodeUp {
			style = screen.Bad
		}
		rows = append(rows, screen.Row{Cells: []screen.Span{
			plain(m.Name), styled(style, string(m.State)), plain(role), plain(m.Address.String()), plain(m.Version),
		}})
	}
	s.Line()
	s.Table([]screen.Column{{Title: "NODE"}, {Title: "STATE"}, {Title: "ROLE"}, {Title: "ADDRESS", Spare: 1}, {Title: "VERSION", Spare: 2}}, rows)
	if countOf(cluster.Members, func(m control.Member) bool { return m.Role == control.Candidate }) > 0 {
		s.Line()
		s.Hang(plain("A candidate votes once that makes three or five voters."))
	}
}

func clusterHeadline(cluster control.Cluster) screen.Span {
	voters := countOf(cluster.Members, func(m control.Member) bool { return m.Role == control.Voter })
	size := fmt.Sprintf("The cluster has %s and %s", Count(len(cluster.Members), "host"), Count(voters, "voter"))
	switch {
	case !cluster.Clustered:
		return styled(screen.Bold, cluster.Node+" is in no cluster. relctl cluster init starts one, and relctl cluster join joins one.")
	case !cluster.Quorum:
		return styled(screen.Bad, size+", and no majority of them is in reach.")
	case cluster.Tolerates > 0:
		return styled(screen.Good, fmt.Sprintf("%s, and tolerates the failure of %s.", size, Count(cluster.Tolerates, "voter")))
	case voters > 1:
		return styled(screen.Bad, size+", and tolerates no further failure.")
	}
	return styled(screen.Caution, size+", and tolerates no failure.")
}
