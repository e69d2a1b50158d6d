package cluster_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// waitSwitch returns once fence_dummy, on one of the hosts, has put a node's switch in a position.
func waitSwitch(t *testing.T, node, position string, agents ...*rig.Agent) {
	t.Helper()
	testhost.Eventually(t, node+" is switched "+position, func() error {
		for _, a := range agents {
			if a.Run("grep", "-qx", position, "/run/"+node+".switch").Code == 0 {
				return nil
			}
		}
		return errors.New("no host has done it")
	})
}

func TestFencing(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t, extraPackages...)
	alpha, beta, gamma := three(t, lab, rig.Systemd)
	all := []*rig.Agent{alpha, beta, gamma}
	explain(t, all...)
	installWitness(all...)
	gamma.SetPolicy(calm + witnesses(floating) + `
		NODE alpha, FENCE "/usr/sbin/fence_dummy --status-file=/run/alpha.switch"
		NODE beta, FENCE "/usr/sbin/fence_dummy --type=fail --power-timeout=1"
		TASK off IS NODE gamma, ` + idle + `
		TASK on IS NODE gamma, ` + idle + `
		IF [ FAULTY TASK off ] THEN STOP NODE alpha; FI
		IF [ FAULTY TASK on ] THEN START NODE alpha; FI`)
	waitWitness(gamma, alpha, "a")

	step(t, "maintenance withholds the fencing of a paused host", func() {
		gamma.Relctl("maintenance", "on", "alpha")
		alpha.Pause()
		gamma.WaitEvent("alpha", "fencing withheld: maintenance")
		gamma.WaitState("b", supervisor.TaskStandby)
	})
	step(t, "the group moves only after the fence agent has succeeded", func() {
		gamma.Relctl("maintenance", "off", "alpha")
		waitWitness(gamma, beta, "b")
		waitSwitch(t, "alpha", "on", beta, gamma)
		if fenced, started := gamma.WaitEvent("alpha", "fencing succeeded"), gamma.WaitEvent("b", "started"); fenced.Event > started.Event {
			t.Fatalf("%+v came after %+v", fenced, started)
		}
		alpha.PowerCut()
	})
	step(t, "rules power a host that is down off and on", func() {
		gamma.Crash("off")
		waitSwitch(t, "alpha", "off", beta, gamma)
		gamma.WaitEvent("alpha", "STOP NODE alpha succeeded")
		beta.Sh("rm -f /run/alpha.switch")
		gamma.Sh("rm -f /run/alpha.switch")
		gamma.Crash("on")
		waitSwitch(t, "alpha", "on", beta, gamma)
		alpha.PowerOn()
		rig.WaitSettled(all...)
	})
	step(t, "a fence agent that fails holds the group until an operator speaks", func() {
		beta.PowerCut()
		gamma.WaitEvent("beta", "cannot fence it")
		expectText(t, gamma.WaitState("c", supervisor.TaskWaiting).Reason, "not fenced")
		gamma.Relctl("clear", "beta")
		waitWitness(gamma, gamma, "c")
		expectNoOverlap(t, 3, all...)
	})
}

func TestRulesAboutNodes(t *testing.T) {
	t.Parallel()
	alpha, beta, gamma := three(t, testhost.NewLab(t), rig.Systemd)
	all := []*rig.Agent{alpha, beta, gamma}
	explain(t, all...)
	serveName(gamma)
	alpha.SetPolicy(calm + `
		TASK web IS NODE gamma, UNIT "nginx.service"
		TASK plain IS NODE beta, ` + idle + `
		TASK isolate IS NODE alpha, ` + idle + `
		TASK reboot IS NODE alpha, ` + idle + `
		TASK off IS NODE alpha, ` + idle + `
		IF [ FAULTY TASK isolate ] THEN ISOLATE NODE gamma; FI
		IF [ FAULTY TASK reboot ] THEN REBOOT NODE gamma; FI
		IF [ FAULTY TASK off ] THEN STOP NODE gamma; FI
		IF [ FAULTY NODE gamma ] THEN LOG "seen down"; FI
		IF [ REBOOTED NODE gamma ] THEN LOG "seen rebooted"; FI
		IF [ REINTEGRATED NODE gamma ] THEN LOG "seen back"; FI`)

	step(t, "maintenance of a task, and of everything until it expires", func() {
		gamma.Relctl("maintenance", "on", "plain")
		crashed := beta.Crash("plain")
		alpha.WaitEvent("plain", "withheld: maintenance")
		alpha.WaitState("plain", supervisor.TaskFailed)
		alpha.Relctl("maintenance", "on", "--all", "--for", "2s")
		beta.Relctl("maintenance", "off", "plain")
		alpha.WaitSuccessor(crashed)
		alpha.WaitEvent("", "has expired")
	})
	step(t, "a rule reboots a host", func() {
		alpha.Crash("reboot")
		gamma.WaitBoot(2)
		beta.WaitEvent("", "seen rebooted")
		beta.WaitEvent("gamma", "REBOOT NODE gamma succeeded")
		rig.WaitSettled(all...)
	})
	step(t, "a rule isolates a host's tasks, and leaves its agent reachable", func() {
		alpha.WaitFor("curl -sf " + gamma.IP)
		alpha.Crash("isolate")
		alpha.WaitState("web", supervisor.TaskIsolated)
		if alpha.Run("curl", "-sf", "--max-time", "1", gamma.IP).Code == 0 {
			t.Fatal("nginx answers on an isolated node")
		}
		gamma.WaitNode("gamma", supervisor.NodeIsolated)
		beta.Relctl("enable", "gamma")
		alpha.WaitFor("curl -sf " + gamma.IP)
	})
	step(t, "a rule powers a host off, and others see it go and come back", func() {
		down, back := len(beta.Events("", "seen down")), len(beta.Events("", "seen back"))
		alpha.Crash("off")
		gamma.WaitPoweredOff()
		beta.WaitEvent("gamma", "STOP NODE gamma succeeded")
		expectEvents(t, beta, down+1, "", "seen down")
		gamma.PowerOn()
		rig.WaitSettled(all...)
		expectEvents(t, beta, back+1, "", "seen back")
		beta.WaitRunning("web")
		if gamma.Boots() != 3 {
			t.Fatalf("gamma has booted %d times", gamma.Boots())
		}
	})
}

func TestLastingPartitionRebootsOneHostOnce(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	alpha, beta, gamma := three(t, lab, rig.Systemd)
	all := []*rig.Agent{alpha, beta, gamma}
	explain(t, all...)
	policy := calm + "TASK each IS EVERY NODE, " + idle + "\nIF [ FAULTY N* ] THEN REBOOT @1; FI\n"
	for _, a := range all {
		a.WriteScript("/usr/local/bin/switch", "#!/bin/sh\necho $REL_FENCE_ACTION $REL_FENCE_NODE >>/var/lib/switched\n")
		a.WriteFile("/var/lib/switched", "")
		policy += "NODE " + a.Name + `, FENCE "/usr/local/bin/switch"` + "\n"
	}
	alpha.SetPolicy(policy)
	gamma.WaitRunning("each@gamma")
	switched := func() (requests string) {
		for _, a := range all {
			requests += a.ReadFile("/var/lib/switched")
		}
		return requests
	}
	onlyOnce := func() error {
		if got := switched(); got != "reboot gamma\n" || alpha.Boots()+beta.Boots() != 2 || gamma.Boots() > 2 {
			return fmt.Errorf("the switches were asked for %q, and the boots are %d, %d and %d", got, alpha.Boots(), beta.Boots(), gamma.Boots())
		}
		return nil
	}

	lab.Partition(hostsOf(alpha, beta), hostsOf(gamma))
	testhost.Eventually(t, "the majority reboots gamma", onlyOnce)
	gamma.WaitStatus("stale", func(s control.Status) bool { return s.Stale })
	gamma.PowerCut()
	gamma.PowerOn()
	gamma.WaitFor("pgrep -x sleep")
	testhost.Consistently(t, 2*calmTimeout+time.Second, "nobody else is rebooted", onlyOnce)
	lab.Heal()
	rig.WaitSettled(all...)
	alpha.WaitEvent("gamma", "booted after a crash")
	alpha.WaitRunning("each@gamma")
	if err := onlyOnce(); err != nil {
		t.Fatal(err)
	}
}
