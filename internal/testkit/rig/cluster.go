package rig

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// Cluster boots hosts, installs ReL and returns once they are a settled
// cluster. The first is its founder. One, three or five of them vote.
func Cluster(t testing.TB, lab *testhost.Lab, driver Driver, names ...string) []*Agent {
	t.Helper()
	agents := InstallAll(t, lab.BootAll(names...), driver)
	Form(agents...)
	return agents
}

// InstallAll is Install for several hosts.
func InstallAll(t testing.TB, hosts []*testhost.Host, driver Driver, options ...string) []*Agent {
	t.Helper()
	agents := make([]*Agent, len(hosts))
	for i, h := range hosts {
		agents[i] = Install(t, h, driver, options...)
	}
	return agents
}

// Form makes a settled cluster of lone hosts. It keeps the policy of the first.
func Form(agents ...*Agent) {
	founder := agents[0]
	founder.t.Helper()
	founder.Relctl("cluster", "init", "--address", founder.IP)
	for _, a := range agents[1:] {
		a.Join(founder, "--voter")
	}
	WaitSettled(agents...)
}

// Join has this host join a voter's cluster, with options for the token.
func (a *Agent) Join(voter *Agent, options ...string) {
	a.t.Helper()
	token := voter.Relctl(append([]string{"cluster", "token"}, options...)...)
	a.Relctl("cluster", "join", token, "--address", a.IP)
}

// WaitCluster returns the first picture of the cluster that satisfies a condition.
func (a *Agent) WaitCluster(what string, satisfied func(control.Cluster) bool) (cluster control.Cluster) {
	a.t.Helper()
	testhost.Eventually(a.t, what+" on "+a.Name, func() error {
		cluster = control.Cluster{}
		result := a.Run("relctl", "cluster", "status", "--json")
		if err := json.Unmarshal([]byte(result.Stdout), &cluster); err != nil {
			return fmt.Errorf("%w: %s", err, result.Stderr)
		}
		if !satisfied(cluster) {
			return fmt.Errorf("the cluster is %+v", cluster)
		}
		return nil
	})
	return cluster
}

// WaitSettled returns once each host sees a settled cluster with all of them up.
func WaitSettled(agents ...*Agent) {
	for _, a := range agents {
		a.t.Helper()
		a.WaitCluster("a settled cluster", func(c control.Cluster) bool {
			return c.Settled && !slices.ContainsFunc(agents, func(other *Agent) bool {
				return MemberIn(c, other.Name).State != supervisor.NodeUp
			})
		})
	}
}

// MemberIn finds a member of a cluster, or gives the zero Member.
func MemberIn(cluster control.Cluster, name string) control.Member {
	if i := slices.IndexFunc(cluster.Members, func(m control.Member) bool { return m.Name == name }); i >= 0 {
		return cluster.Members[i]
	}
	return control.Member{}
}

// Leader names the log's leader, once this host knows of one.
func (a *Agent) Leader() string {
	a.t.Helper()
	return a.WaitCluster("a leader", func(c control.Cluster) bool { return c.Leader != "" }).Leader
}

// WaitNode returns once this host sees a node in a state.
func (a *Agent) WaitNode(name string, state supervisor.NodeState) {
	a.t.Helper()
	a.WaitStatus(fmt.Sprintf("%s %s", name, state), func(s control.Status) bool {
		return slices.ContainsFunc(s.Nodes, func(n control.Node) bool { return n.Name == name && n.State == state })
	})
}
