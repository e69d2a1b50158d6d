package cluster_test

import (
	"slices"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func waitVoters(a *rig.Agent, want ...string) {
	a.WaitCluster("the voters "+strings.Join(want, ", "), func(c control.Cluster) bool {
		var voters []string
		for _, m := range c.Members {
			if m.Role == control.Voter {
				voters = append(voters, m.Name)
			}
		}
		return c.Settled && slices.Equal(voters, want)
	})
}

func TestGrowingAndShrinkingDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	all := rig.InstallAll(t, lab.BootAll("alpha", "beta", "gamma", "delta", "epsilon"), rig.Systemd)
	alpha, beta, gamma, delta, epsilon := all[0], all[1], all[2], all[3], all[4]
	explain(t, all...)
	installWitness(all...)
	policy := calm + `
		TASK plain IS NODE alpha, ` + idle + `
		TASK own IS NODE beta, ` + idle + `
		TASK one IS EVERY NODE, ` + witness + `
		GROUP single IS TASK one, EXCLUSIVE, ADDRESS "` + floating + `" END GROUP`
	alpha.SetPolicy(policy)
	plain := alpha.WaitSuccessor(alpha.Crash("plain"))
	holder := alpha.WaitRunning("one@alpha")

	step(t, "a lone host opens no port", func() {
		if ports := alpha.Sh(`ss -Htulnp | grep reld || true`); ports != "" {
			t.Fatal(ports)
		}
		refused(t, alpha, "relctl cluster init", "cluster", "token")
		refused(t, alpha, "own addresses", "cluster", "init", "--address", beta.IP)
		alpha.Relctl("cluster", "init", "--address", alpha.IP)
		alpha.Relctl("cluster", "init", "--address", alpha.IP)
	})
	step(t, "a host with tasks joins only if forced, and keeps those that the cluster has", func() {
		beta.SetPolicy("TASK own IS " + idle + "\nTASK stray IS " + idle)
		own, stray := beta.WaitRunning("own"), beta.WaitRunning("stray")
		join := []string{"cluster", "join", alpha.Relctl("cluster", "token", "--voter"), "--address", beta.IP}
		refused(t, beta, "own, stray", join...)
		expectUnmoved(t, beta, own, stray)
		expectText(t, beta.Relctl(append(join, "--force")...), "stray")
		if status := beta.Status(); status.Stale || !slices.ContainsFunc(status.Nodes, func(n control.Node) bool { return n.Name == "beta" && n.State == supervisor.NodeUp }) {
			t.Fatalf("right after joining: %+v", status)
		}
		beta.Relctl(join...)
		if now := alpha.WaitRunning("own"); now.PID != own.PID {
			t.Fatalf("%+v became %+v", own, now)
		}
		beta.WaitFor(`test "$(pgrep -cx sleep)" = 1`)
	})
	step(t, "two hosts tolerate no failure", func() {
		expectText(t, alpha.Relctl("cluster", "status"), "tolerates no failure")
		expectText(t, beta.Run("relctl", "status").Stdout, "tolerates no failure")
		refused(t, alpha, "only voter", "cluster", "leave")
	})
	step(t, "growth to three survives the death of the agents in its middle", func() {
		join := []string{"relctl", "cluster", "join", alpha.Relctl("cluster", "token", "--voter"), "--address", gamma.IP}
		first := gamma.Start(testhost.Command{Args: join})
		alpha.WaitCluster("gamma's admission", func(c control.Cluster) bool { return len(c.Members) == 3 })
		for _, a := range []*rig.Agent{gamma, beta} {
			a.Signal(a.MainPID("reld"), "KILL")
		}
		first.Wait()
		gamma.Status()
		gamma.MustRun(join...)
		waitVoters(alpha, "alpha", "beta", "gamma")
	})
	step(t, "growth to five, by promotion and by token", func() {
		delta.Join(beta)
		refused(t, delta, "does not vote", "cluster", "token")
		expectText(t, gamma.Relctl("cluster", "promote", "delta"), string(control.Candidate))
		epsilon.Join(gamma, "--voter")
		waitVoters(epsilon, "alpha", "beta", "gamma", "delta", "epsilon")
		for _, a := range all {
			expectUnmoved(t, a, plain, holder)
			expectEvents(t, a, 1, "plain", "killed by signal 9")
		}
	})
	step(t, "a host that leaves hands over, and does not run the cluster's policy alone", func() {
		expectNoOverlap(t, 1, all...)
		alpha.Relctl("cluster", "leave")
		if hasAddress(alpha, testhost.SpareIP) {
			t.Fatal("alpha has kept the floating address")
		}
		holder = waitWitness(beta, beta, "one@beta")
		alpha.MustRun("systemctl", "restart", "reld")
		if status := alpha.Status(); len(status.Tasks) > 0 || !rig.HasProblem(status, control.PolicyDiffers, "test.ariel") {
			t.Fatalf("after leaving: %+v", status)
		}
		alpha.Relctl("cluster", "leave")
		waitVoters(beta, "beta", "gamma", "delta")
	})
	step(t, "a removed host is locked out", func() {
		gamma.Relctl("cluster", "remove", "epsilon")
		waitProblem(epsilon, control.ProblemCode(backbone.NotAMember), "relctl cluster leave")
		refused(t, epsilon, "", "stop", "own")
		epsilon.Relctl("cluster", "leave")
	})
	step(t, "three become one, and none of it was a fault", func() {
		delta.Relctl("cluster", "leave")
		gamma.Relctl("cluster", "leave")
		waitVoters(beta, "beta")
		expectUnmoved(t, beta, holder)
		expectEvents(t, beta, 0, "", "no majority of voters has heard")
		expectEvents(t, beta, 0, "", "it has shut down")
		beta.Relctl("cluster", "leave")
		expectUnmoved(t, beta, holder)
		expectEvents(t, beta, 1, "plain", "killed by signal 9")
		expectNoOverlap(t, 2, all...)
		beta.WaitFor("ip address | grep -F " + floating)
	})
}

func TestLosingVotersForGood(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	alpha, beta, gamma := three(t, lab, rig.Systemd)
	delta := rig.Install(t, lab.Boot("delta"), rig.Systemd)
	explain(t, alpha, beta, gamma, delta)
	installWitness(alpha, beta)
	alpha.SetPolicy(calm + `
		TASK plain IS NODE alpha, ` + idle + `
		TASK b IS NODE beta, ` + witness + `
		TASK a IS NODE alpha, ` + witness + `
		GROUP single IS TASK b, TASK a, EXCLUSIVE END GROUP`)
	plain := alpha.WaitSuccessor(alpha.Crash("plain"))
	holder := waitWitness(alpha, beta, "b")

	step(t, "a dead voter is replaced", func() {
		gamma.PowerCut()
		alpha.WaitNode("gamma", supervisor.NodeDown)
		expectText(t, alpha.Run("relctl", "cluster", "status").Stdout, "tolerates no further failure")
		delta.Join(alpha, "--voter")
		beta.Relctl("cluster", "remove", "gamma")
		waitVoters(delta, "alpha", "beta", "delta")
		expectUnmoved(t, delta, plain, holder)
		gamma.PowerOn()
		waitProblem(gamma, control.ProblemCode(backbone.NotAMember), "")
	})
	step(t, "a backup is made in the cluster", func() {
		beta.Relctl("backup", "/root/rel.backup")
		if mode := beta.MustRun("stat", "-c", "%a", "/root/rel.backup"); mode != "600" {
			t.Fatalf("the backup has mode %s", mode)
		}
		refused(t, beta, "relctl cluster leave", "restore", "--yes", "/root/rel.backup")
		gamma.WriteFile("/root/rel.backup", beta.ReadFile("/root/rel.backup"))
	})
	step(t, "the last voter goes on alone", func() {
		refused(t, alpha, "has a majority", "cluster", "force-alone", "--yes")
		beta.PowerCut()
		delta.PowerCut()
		waitProblem(alpha, control.ProblemCode(backbone.NoQuorum), "force-alone")
		plain = alpha.WaitSuccessor(alpha.Crash("plain"))
		refused(t, alpha, "--yes", "cluster", "force-alone")
		alpha.Relctl("cluster", "force-alone", "--yes")
		alpha.Relctl("cluster", "force-alone", "--yes")
		waitWitness(alpha, alpha, "a")
		expectUnmoved(t, alpha, plain)
		expectEvents(t, alpha, 2, "plain", "killed by signal 9")
	})
	step(t, "an old member runs nothing exclusive, and can join again", func() {
		beta.PowerOn()
		waitProblem(beta, control.NoLease, "")
		beta.Relctl("cluster", "leave", "--force")
		beta.Join(alpha, "--voter")
		alpha.WaitState("b", supervisor.TaskStandby)
		expectNoOverlap(t, 2, alpha, beta)
	})
	step(t, "the backup is restored on a lone host", func() {
		refused(t, gamma, "--force", "cluster", "leave")
		gamma.Relctl("cluster", "leave", "--force")
		gamma.Sh("head -c 200 /root/rel.backup >/root/cut")
		refused(t, gamma, "whole file", "restore", "--yes", "/root/cut")
		refused(t, gamma, "--yes", "restore", "/root/rel.backup")
		gamma.Relctl("restore", "--yes", "/root/rel.backup")
		expectEvents(t, gamma, 1, "plain", "killed by signal 9")
		gamma.WaitNode("gamma", supervisor.NodeUp)
		gamma.WaitNode("alpha", supervisor.NodeAbsent)
		gamma.WriteFile("/etc/rel.d/more.ariel", "TASK more IS "+idle)
		gamma.WaitRunning("more")
		if files := gamma.Status().Policy.Files; !slices.Equal(files, []string{"more.ariel", "test.ariel"}) {
			t.Fatalf("the policy has %q", files)
		}
	})
}
