package cluster_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func TestRulesSeeTheWholeCluster(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	alpha, beta, gamma := three(t, lab, rig.Systemd)
	delta := rig.Install(t, lab.Boot("delta"), rig.Direct)
	all := []*rig.Agent{alpha, beta, gamma, delta}
	explain(t, all...)
	beta.WriteScript("/usr/local/bin/flaky", "#!/bin/sh\ntest -e /root/mended || exit 1\nsystemd-notify --ready\nexec sleep infinity\n")
	delta.WriteScript("/usr/local/bin/listen", "#!/bin/sh\necho listening\nwhile :; do relctl recv || sleep 0.1; done\n")
	alpha.SetPolicy(calm + `
		TASK each IS EVERY NODE, ` + idle + `
		TASK source IS NODE alpha, ` + idle + `
		TASK follower IS NODE beta, ` + idle + `
		TASK local IS NODE gamma, ` + idle + `
		TASK pager IS NODE delta, COMMAND "/usr/local/bin/listen"
		TASK db IS NODE beta, COMMAND "/usr/local/bin/flaky", NOTIFY
		TASK app IS NODE gamma, ` + idle + `, NEEDS TASK db
		GROUP pair IS TASK follower, TASK app END GROUP
		IF [ FAULTY TASK source ] THEN
			RESTART TASK source
			RESTART TASK follower
			SEND 4711 TASK pager
		FI
		IF [ FAULTY TASK local ] THEN
			RESTART TASK local
			RESTART TASK follower
		FI`)

	step(t, "a host that joins gets its EVERY NODE task", func() {
		delta.Join(gamma)
		for _, a := range all {
			beta.WaitRunning("each@" + a.Name)
		}
	})
	step(t, "a task waits for one on another host that fails at first", func() {
		gamma.WaitTask("db", "failed", func(task control.Task) bool { return task.Errors > 0 })
		expectText(t, alpha.WaitState("app", supervisor.TaskWaiting).Reason, "needs task db")
		beta.WriteFile("/root/mended", "")
		gamma.WaitRunning("app")
	})
	step(t, "a crash on one host restarts a task on a second, and tells one on a third", func() {
		follower := alpha.WaitRunning("follower")
		alpha.Crash("source")
		gamma.WaitSuccessor(follower)
		for _, voter := range all[:3] {
			voter.WaitFor("relctl logs pager | grep 4711")
		}
	})
	step(t, "any voter commands a group across hosts", func() {
		gamma.Relctl("stop", "pair")
		beta.WaitState("app", supervisor.TaskStopped)
		alpha.Relctl("start", "pair")
		beta.WaitRunning("follower")
	})
	step(t, "an action waits for its agent, and is done once through a change of leader", func() {
		follower := alpha.WaitRunning("follower")
		reader := gamma.Start(testhost.Command{Args: []string{"relctl", "logs", "-f", "pager"}})
		beta.MustRun("systemctl", "stop", "reld")
		alpha.WaitSuccessor(alpha.Crash("source"))
		beta.MustRun("systemctl", "start", "reld")
		named(t, all, alpha.Leader()).MustRun("systemctl", "kill", "--kill-whom=main", "--signal=KILL", "reld")
		reader.Stop()
		delta.WaitFor(`test "$(relctl logs pager | grep -c 4711)" = 2`)
		rig.WaitSettled(all...)
		if now := alpha.WaitSuccessor(follower); now.Restarts != follower.Restarts+1 {
			t.Fatalf("%+v became %+v", follower, now)
		}
		expectEvents(t, alpha, 0, "", "no majority of voters has heard")
	})
	step(t, "a host that is cut off looks after itself, and says that it is stale", func() {
		follower := alpha.WaitRunning("follower")
		gamma.Unplug()
		gamma.WaitStatus("stale", func(s control.Status) bool { return s.Stale && rig.HasProblem(s, control.NoLease, "") })
		expectText(t, strings.ToLower(gamma.Run("relctl", "status").Stdout), "stale")
		expectText(t, strings.ToLower(gamma.Run("relctl", "cluster", "status").Stdout), "stale")
		refused(t, gamma, "cut off", "stop", "follower")
		local := gamma.WaitSuccessor(gamma.Crash("local"))
		gamma.Relctl("stop", "app")
		gamma.Signal(gamma.MainPID("reld"), "KILL")
		gamma.WaitState("app", supervisor.TaskStopped)
		local = gamma.WaitSuccessor(gamma.Crash(local.Name))
		alpha.WaitNode("gamma", supervisor.NodeDown)
		alpha.WaitState("local", supervisor.TaskUnknown)

		gamma.Plug()
		rig.WaitSettled(all...)
		alpha.WaitState("app", supervisor.TaskStopped)
		alpha.WaitSuccessor(follower)
		if now := alpha.WaitRunning("local"); now.PID != local.PID || now.Restarts != 2 {
			t.Fatalf("after the merge %+v became %+v", local, now)
		}
		expectEvents(t, alpha, 2, "local", "killed by signal 9")
	})
	step(t, "every host has the same history", func() {
		testhost.Eventually(t, "one history", func() error {
			want := alpha.Events("", "")
			for _, a := range all[1:] {
				same := func(x, y control.Event) bool { return x.Event == y.Event && x.Text == y.Text && x.Node == y.Node }
				if got := a.Events("", ""); !slices.EqualFunc(got, want, same) {
					return fmt.Errorf("%s has %d entries, and alpha %d", a.Name, len(got), len(want))
				}
			}
			return nil
		})
	})
}

func TestPolicyBelongsToTheClusterFileByFile(t *testing.T) {
	t.Parallel()
	alpha, beta, gamma := three(t, testhost.NewLab(t), rig.Systemd)
	explain(t, alpha, beta, gamma)
	waitFiles := func(a *rig.Agent, want ...string) {
		a.WaitStatus(fmt.Sprint("the files ", want), func(s control.Status) bool { return slices.Equal(s.Policy.Files, want) })
	}
	first := calm + "TASK first IS NODE gamma, " + idle
	var task control.Task

	step(t, "files from two voters form one policy", func() {
		alpha.WriteFile("/etc/rel.d/a.ariel", first)
		beta.WriteFile("/etc/rel.d/b.ariel", "TASK second IS NODE alpha, "+idle+"\nTASK web IS NODE alpha, UNIT \"nginx.service\"")
		waitFiles(gamma, "a.ariel", "b.ariel")
		task = gamma.WaitRunning("first")
		gamma.WaitRunning("second")
		gamma.WaitRunning("web")
	})
	step(t, "a file that breaks the whole is rejected, and every host says so", func() {
		gamma.WriteFile("/etc/rel.d/c.ariel", "TASK second IS "+idle)
		waitProblem(alpha, control.PolicyRejected, "c.ariel:1")
		waitFiles(beta, "a.ariel", "b.ariel")
		gamma.Sh("rm /etc/rel.d/c.ariel")
		alpha.WaitStatus("no rejection", func(s control.Status) bool { return !rig.HasProblem(s, control.PolicyRejected, "") })
	})
	step(t, "an edit elsewhere makes the first copy differ", func() {
		beta.WriteFile("/etc/rel.d/a.ariel", first+"\nTASK third IS NODE beta, "+idle)
		gamma.WaitRunning("third")
		waitProblem(gamma, control.PolicyDiffers, "a.ariel")
	})
	step(t, "a host that starts with stale files overrides nothing", func() {
		revision := beta.Status().Policy.Revision
		alpha.MustRun("systemctl", "stop", "reld")
		alpha.WriteFile("/etc/rel.d/old.ariel", "TASK old IS "+idle)
		alpha.Sh("touch /etc/rel.d/a.ariel; systemctl start reld")
		waitProblem(beta, control.PolicyDiffers, "old.ariel")
		alpha.Relctl("reload")
		if now := beta.Status().Policy.Revision; now != revision {
			t.Fatalf("revision %d became %d", revision, now)
		}
	})
	step(t, "an edit on a host that is cut off waits for the log", func() {
		gamma.Unplug()
		gamma.WriteFile("/etc/rel.d/c.ariel", "TASK late IS NODE gamma, "+idle)
		waitProblem(gamma, control.PolicyUnread, "out of reach")
		waitFiles(gamma, "a.ariel", "b.ariel")
		gamma.Plug()
		alpha.WaitRunning("late")
	})
	step(t, "removing a file stops its command, and releases its unit", func() {
		nginx := alpha.MainPID("nginx")
		beta.Sh("rm /etc/rel.d/b.ariel")
		beta.WaitEvent("second", "released")
		beta.WaitEvent("web", "released")
		if alpha.Run("pgrep", "-x", "sleep").Code == 0 || alpha.MainPID("nginx") != nginx {
			t.Fatal(alpha.Sh("ps ax"))
		}
		expectUnmoved(t, alpha, task)
	})
}
