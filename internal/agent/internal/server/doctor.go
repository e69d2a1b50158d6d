package server

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/doctor"
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/remote"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/units"
)

const (
	// Certificates are renewed with four months left, so this little means that renewal fails.
	certificateMargin = 30 * 24 * time.Hour
	// clockMargin is the difference that puts the history visibly out of order.
	clockMargin = 2 * time.Second
)

func (c *call) getDoctor() error {
	setup := c.Setup
	setup.Node, setup.Voter = c.Ledger.Node, c.Ledger.Voter()
	c.Ledger.Read(func(v ledger.View) { setup.Program = v.Program() })
	status, cluster := c.status(), c.cluster()

	var checks doctor.Checks
	checks.Fine("agent", "reld %s answers, as node %s", status.Version, status.Node)
	checks = append(checks, doctor.Host(setup)...)
	if cluster.Clustered {
		checkQuorum(&checks, cluster)
		checkVersions(&checks, cluster)
		checkCertificate(&checks, c.Log.CertificateExpiry())
		c.checkClocks(&checks, cluster)
	} else {
		checks.Fine("cluster", "this is a lone host")
	}
	checkNodes(&checks, status)
	checkProblems(&checks, status)
	return reply(c, control.Checkup{Checks: checks})
}

// checkQuorum leaves a missing quorum and unreachable voters to the backbone's problems.
func checkQuorum(checks *doctor.Checks, cluster control.Cluster) {
	if !cluster.Quorum {
		return
	}
	checks.Fine("quorum", "there is a quorum, and %s leads the log", cluster.Leader)
	switch told := func(p control.Problem) bool { return p.Code == control.ProblemCode(backbone.NoFaultTolerance) }; {
	case cluster.Tolerates > 0:
		checks.Fine("fault-tolerance", "the cluster would outlast the loss of %d more of its voters", cluster.Tolerates)
	case !slices.ContainsFunc(cluster.Problems, told):
		checks.Add("fault-tolerance", doctor.Warning, "the loss of one more voter would stop the log; have three or five voters, all of them up")
	}
}

func checkVersions(checks *doctor.Checks, cluster control.Cluster) {
	hosts := map[string][]string{}
	for _, m := range cluster.Members {
		if m.Version != "" {
			hosts[m.Version] = append(hosts[m.Version], m.Name)
		}
	}
	var parts []string
	for _, version := range slices.Sorted(maps.Keys(hosts)) {
		parts = append(parts, fmt.Sprintf("%s on %s", version, strings.Join(hosts[version], ", ")))
	}
	if len(hosts) > 1 {
		checks.Add("versions", doctor.Warning, "the hosts run different versions: %s; upgrade the older ones", strings.Join(parts, " and "))
	} else {
		checks.Fine("versions", "all hosts run the same version")
	}
}

func checkCertificate(checks *doctor.Checks, expiry time.Time) {
	const remedy = "; check its clock and that it reaches a voter, which renews it"
	switch left, day := time.Until(expiry), expiry.Format(time.DateOnly); {
	case expiry.IsZero():
	case left <= 0:
		checks.Add("certificate", doctor.Wrong, "this host's certificate expired on %s"+remedy, day)
	case left < certificateMargin:
		checks.Add("certificate", doctor.Warning, "this host's certificate expires on %s, and has not been renewed"+remedy, day)
	default:
		checks.Fine("certificate", "this host's certificate lasts until %s, and renews itself", day)
	}
}

func (c *call) checkClocks(checks *doctor.Checks, cluster control.Cluster) {
	var others []string
	for _, m := range cluster.Members {
		if m.Name != cluster.Node && m.State != supervisor.NodeDown && (m.Role == control.Voter || c.Ledger.Voter()) {
			others = append(others, m.Name)
		}
	}
	judgeClocks(checks, remote.ClockOffsets(c.ctx, c.Log, c.Ledger.Wall, others))
}

func judgeClocks(checks *doctor.Checks, offsets map[string]time.Duration) {
	before := len(*checks)
	for _, node := range slices.Sorted(maps.Keys(offsets)) {
		offset, side := offsets[node], "ahead of"
		if offset < 0 {
			offset, side = -offset, "behind"
		}
		if offset > clockMargin {
			checks.Add("clocks", doctor.Warning, "the clock of %s is %v %s this host's, which affects no timer but confuses the history's times; run NTP on both",
				node, offset.Round(time.Second), side)
		}
	}
	if len(*checks) == before && len(offsets) > 0 {
		checks.Fine("clocks", "the clocks of %s are within %v of this host's", strings.Join(slices.Sorted(maps.Keys(offsets)), ", "), clockMargin)
	}
}

func checkNodes(checks *doctor.Checks, status control.Status) {
	for _, node := range status.Nodes {
		switch node.State {
		case supervisor.NodeDown:
			checks.Add("nodes", doctor.Wrong, "%s is down; see relctl why --node %s, and bring it back or remove it", node.Name, node.Name)
		case supervisor.NodeAbsent:
			checks.Add("nodes", doctor.Wrong, "the policy names a node %s, but %s", node.Name, node.Reason)
		default:
		}
	}
}

// checkProblems passes on what status reports, each under its code.
func checkProblems(checks *doctor.Checks, status control.Status) {
	risks := []control.ProblemCode{
		control.PolicyDiffers, control.RoleMismatch, control.InMaintenance, control.DriverLimited,
		control.ProblemCode(backbone.NoFaultTolerance), control.ProblemCode(backbone.CandidateUnreachable),
	}
	agreed := status.Policy.Revision > 0
	for _, p := range status.Problems {
		verdict, message := doctor.Wrong, p.Message
		if slices.Contains(risks, p.Code) {
			verdict = doctor.Warning
		}
		if p.Node != "" && p.Node != status.Node {
			message = p.Node + ": " + message
		}
		switch p.Code {
		case control.PolicyRejected:
			agreed, message = false, message+"; mend the file, and run relctl reload there"
		case control.PolicyDiffers:
			agreed = false
		case control.DriverLimited:
			// All that limits the systemd driver has a check of its own.
			if status.Driver != string(units.DirectDriver) {
				continue
			}
		default:
		}
		checks.Add(string(p.Code), verdict, "%s", message)
	}
	if agreed {
		checks.Fine("policy", "revision %d is in force, and no host's copy differs", status.Policy.Revision)
	}
}
