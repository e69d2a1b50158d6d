package cluster_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func witnesses(address string) string {
	return `
		TASK a IS NODE alpha, ` + witness + `
		TASK b IS NODE beta, ` + witness + `
		TASK c IS NODE gamma, ` + witness + `
		GROUP single IS TASK a, TASK b, TASK c, EXCLUSIVE, ADDRESS "` + address + `" END GROUP
	`
}

func TestExclusiveTaskNeverRunsTwice(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		lab := testhost.NewLab(t)
		alpha, beta, gamma := three(t, lab, driver)
		all := []*rig.Agent{alpha, beta, gamma}
		explain(t, all...)
		installWitness(all...)
		ip, address := testhost.SpareIP, floating
		if driver == rig.Direct {
			ip, address = testhost.SpareIP6, testhost.SpareIP6+"/64"
		}
		alpha.SetPolicy(calm + witnesses(address))
		holder := waitWitness(alpha, alpha, "a")

		// failsOver cuts a host off, sees the next take over, and that nothing moves back.
		failsOver := func(old, next *rig.Agent, task string, mend func()) {
			old.Unplug()
			holder = waitWitness(next, next, task)
			if hasAddress(old, ip) || !hasAddress(next, ip) {
				t.Fatalf("the address has not moved from %s to %s", old.Name, next.Name)
			}
			old.Plug()
			mend()
			rig.WaitSettled(all...)
			expectUnmoved(t, old, holder)
		}
		step(t, "its host is cut off", func() { failsOver(alpha, beta, "b", func() {}) })
		step(t, "its host is cut off, with the agent frozen", func() {
			agent := beta.MainPID("reld")
			beta.Signal(agent, "STOP")
			failsOver(beta, gamma, "c", func() { beta.Run("kill", "-CONT", fmt.Sprint(agent)) })
		})
		step(t, "its host is cut off, with the agent dead", func() {
			gamma.WriteFile("/run/systemd/system/reld.service.d/dead.conf", "[Service]\nRestart=no\n")
			gamma.MustRun("systemctl", "daemon-reload")
			gamma.Signal(gamma.MainPID("reld"), "KILL")
			failsOver(gamma, alpha, "a", func() { gamma.MustRun("systemctl", "start", "reld") })
		})
		step(t, "it is restarted in place until its fault is permanent", func() {
			beta.Relctl("clear", "a")
			alpha.WaitSuccessor(alpha.Crash("a"))
			alpha.WaitSuccessor(alpha.Crash("a"))
			alpha.Crash("a")
			waitWitness(beta, beta, "b")
		})
		step(t, "an operator moves it", func() {
			alpha.Relctl("move", "single", "gamma")
			if task := beta.WaitRunning("c"); !hasAddress(gamma, ip) || hasAddress(beta, ip) {
				t.Fatalf("the address has not followed %+v", task)
			}
			waitWitness(gamma, gamma, "c")
			expectNoOverlap(t, 6, all...)
		})
	})
}

func TestSilentPacketLoss(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	alpha, beta, gamma := three(t, lab, rig.Systemd)
	all := []*rig.Agent{alpha, beta, gamma}
	explain(t, all...)
	installWitness(all...)
	serveName(all...)
	for _, a := range all {
		a.MustRun("systemctl", "start", "nginx")
	}
	alpha.SetPolicy(calm + witnesses(floating) + `
		TASK a6 IS NODE alpha, ` + idle + `
		TASK b6 IS NODE beta, ` + idle + `
		TASK c6 IS NODE gamma, ` + idle + `
		GROUP six IS TASK a6, TASK b6, TASK c6, EXCLUSIVE, ADDRESS "` + testhost.SpareIP6 + `/64" END GROUP`)
	ips := []string{testhost.SpareIP, testhost.SpareIP6}
	device := lab.Observer.Sh("ip -oneline route get " + alpha.IP + ` | sed 's/.* dev \([^ ]*\).*/\1/'`)
	// The observer sends nothing, so only an announcement can correct its table.
	waitAnnounced := func(holder *rig.Agent) {
		mac := strings.Fields(holder.MustRun("ip", "-brief", "link", "show", testhost.Interface))[2]
		for _, ip := range ips {
			lab.Observer.WaitFor("ip neighbour show " + ip + " | grep " + mac)
		}
	}
	waitServed(t, lab, testhost.SpareIP, alpha)
	waitServed(t, lab, "["+testhost.SpareIP6+"]", alpha)

	step(t, "a host that can send but not receive", func() {
		lab.Block(beta.Host, alpha.Host)
		lab.Block(gamma.Host, alpha.Host)
		beta.WaitNode("alpha", supervisor.NodeDown)
		waitAnnounced(beta)
		waitWitness(beta, beta, "b")
		lab.Heal()
		rig.WaitSettled(all...)
	})
	step(t, "a host that can receive but not send", func() {
		lab.Block(beta.Host, alpha.Host)
		lab.Block(beta.Host, gamma.Host)
		waitAnnounced(gamma)
		waitWitness(gamma, gamma, "c")
		// The announcements of the move are over once a wrong entry stays wrong.
		for _, ip := range ips {
			lab.Observer.WaitFor(fmt.Sprintf("ip neighbour replace %[1]s dev %[2]s lladdr 02:00:00:00:00:01 nud stale; sleep 1; ip neighbour show %[1]s | grep 02:00:00:00:00:01", ip, device))
		}
		lab.Heal()
		waitAnnounced(gamma)
		rig.WaitSettled(all...)
	})
	step(t, "two voters lose each other, and the third sees both", func() {
		holder := alpha.WaitRunning("c")
		lab.Partition(hostsOf(gamma), hostsOf(beta))
		testhost.Consistently(t, calmTimeout+time.Second, "every host is up", func() error {
			if down := len(alpha.Events("", "no majority of voters has heard")); down != 2 {
				return fmt.Errorf("%d hosts have been down", down)
			}
			return nil
		})
		lab.Heal()
		rig.WaitSettled(all...)
		expectUnmoved(t, beta, holder)
		expectNoOverlap(t, 3, all...)
	})
}

func TestPlannedWork(t *testing.T) {
	t.Parallel()
	next := testhost.NextDeb(t)
	lab := testhost.NewLab(t)
	all := rig.InstallAll(t, lab.BootAll("alpha", "beta", "gamma"), rig.Systemd, "--watchdog", "/dev/missing")
	alpha, beta, gamma := all[0], all[1], all[2]
	explain(t, all...)
	rig.Form(all...)
	serveName(all...)
	for _, a := range all {
		a.Sh("SYSTEMCTL_SKIP_SYSV=1 systemctl enable nginx")
	}
	// No wait of the test outlasts this time-out, so only a hand-over moves the group.
	policy := "TASK each IS EVERY NODE, " + idle + "\n" + nginxPolicy
	alpha.SetPolicy("NODE TIMEOUT 100 S\n" + policy)
	waitServed(t, lab, testhost.SpareIP, alpha)
	expectAbsent := func(a *rig.Agent) {
		if a.MainPID("nginx") != 0 || hasAddress(a, testhost.SpareIP) {
			t.Fatalf("%s has a second copy:\n%s", a.Name, a.Sh("ps ax; ip address"))
		}
	}

	step(t, "the holder says that it cannot arm its hardware watchdog", func() {
		waitProblem(alpha, control.WatchdogUnarmed, "/dev/missing")
	})
	step(t, "a start by hand makes no second copy", func() {
		beta.Run("systemctl", "start", "nginx")
		expectAbsent(beta)
	})
	step(t, "a reboot hands over at once, and the boot makes no second copy", func() {
		alpha.Reboot()
		waitServed(t, lab, testhost.SpareIP, beta)
		rig.WaitSettled(all...)
		beta.WaitEvent("alpha", "booted after a clean shutdown")
		alpha.WaitState("web-a", supervisor.TaskStandby)
		expectAbsent(alpha)
		expectEvents(t, beta, 1, "web-a", "started")
		expectEvents(t, beta, 0, "web-a", "adopted")
	})
	step(t, "a shutdown hands over at once", func() {
		beta.PowerOff()
		waitServed(t, lab, testhost.SpareIP, gamma)
		beta.PowerOn()
		rig.WaitSettled(all...)
	})
	step(t, "a rolling upgrade moves and restarts nothing", func() {
		alpha.SetPolicy(calm + policy)
		before := []control.Task{alpha.WaitRunning("web-c")}
		for _, a := range all {
			before = append(before, alpha.WaitRunning("each@"+a.Name))
		}
		old := alpha.Status().Version
		for _, a := range all {
			a.InstallDeb(next)
			rig.WaitSettled(all...)
		}
		for _, node := range alpha.Status().Nodes {
			if node.Version == old {
				t.Fatalf("%+v was not upgraded", node)
			}
		}
		expectUnmoved(t, alpha, before...)
	})
	step(t, "a planned restart may take longer than the node time-out", func() {
		holder := alpha.WaitRunning("web-c")
		gamma.MustRun("systemctl", "stop", "reld")
		testhost.Consistently(t, calmTimeout+time.Second, "gamma serves", func() error {
			if !hasAddress(gamma, testhost.SpareIP) || gamma.MainPID("nginx") != holder.PID {
				return fmt.Errorf("it has stopped:\n%s", strings.TrimSpace(gamma.Sh("ps ax; ip address")))
			}
			return nil
		})
		gamma.MustRun("systemctl", "start", "reld")
		rig.WaitSettled(all...)
		expectUnmoved(t, gamma, holder)
	})
	step(t, "the whole cluster shuts down without waiting in vain, and starts again", func() {
		for _, a := range all {
			a.PowerOff()
		}
		for _, a := range all {
			a.PowerOn()
		}
		waitServed(t, lab, testhost.SpareIP, all...)
		rig.WaitSettled(all...)
		for _, a := range all {
			if journal := a.MustRun("journalctl", "--unit=reld", "--boot=-1"); strings.Contains(journal, "without the cluster's knowledge") {
				t.Fatal(journal)
			}
		}
	})
}
