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

const nginxPolicy = `
TASK web-a IS NODE alpha, UNIT "nginx.service"
TASK web-b IS NODE beta,  UNIT "nginx.service"
TASK web-c IS NODE gamma, UNIT "nginx.service"
GROUP web IS TASK web-a, TASK web-b, TASK web-c, EXCLUSIVE, ADDRESS "` + floating + `" END GROUP
`

// members gives the letter of each host's member in the tests' exclusive groups.
var members = map[string]string{"alpha": "a", "beta": "b", "gamma": "c"}

func TestServiceReturnsWhicheverHostLosesPower(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t)
	all := rig.Cluster(t, lab, rig.Systemd, "alpha", "beta", "gamma")
	explain(t, all...)
	serveName(all...)
	all[0].SetPolicy(nginxPolicy)

	cut := func(victim *rig.Agent) {
		moveWeb(t, lab, victim)
		victim.PowerCut()
		waitServed(t, lab, testhost.SpareIP, others(all, victim)...)
		victim.PowerOn()
		rig.WaitSettled(all...)
	}
	for _, victim := range all {
		step(t, victim.Name+" serves, and loses power", func() {
			cut(victim)
		})
	}
	step(t, "the log's leader serves, and loses power", func() {
		cut(named(t, all, all[0].Leader()))
	})
	step(t, "the log's leader loses power, and the others' tasks stay put", func() {
		all[0].SetPolicy(calm + nginxPolicy + "TASK each IS EVERY NODE, " + idle)
		leader := named(t, all, all[0].Leader())
		rest := others(all, leader)
		moveWeb(t, lab, rest[0])
		before := []control.Task{rest[0].WaitRunning("each@" + rest[0].Name), rest[0].WaitRunning("each@" + rest[1].Name)}
		before = append(before, rest[0].WaitRunning("web-"+members[rest[0].Name]))
		leader.PowerCut()
		rest[1].WaitNode(leader.Name, supervisor.NodeDown)
		expectUnmoved(t, rest[1], before...)
	})
}

// moveWeb insists, since at the default time-out a loaded machine can move the group by itself.
func moveWeb(t testing.TB, lab *testhost.Lab, to *rig.Agent) {
	t.Helper()
	testhost.Eventually(t, to.Name+" serves", func() error {
		if err := to.Run("relctl", "move", "web", to.Name).Err; err != nil {
			return err
		}
		name, err := lab.Observer.Get("http://" + testhost.SpareIP)
		if err == nil && name != to.Name {
			err = fmt.Errorf("%s answers", name)
		}
		return err
	})
}

// A file system in user space stalls every call while its daemon is stopped.
func TestStalledDiskIsNoFailure(t *testing.T) {
	t.Parallel()
	lab := testhost.NewLab(t, extraPackages...)
	hosts := lab.BootAll("alpha", "beta", "gamma")
	for _, h := range hosts {
		h.Sh("test -e /dev/fuse || mknod /dev/fuse c 10 229; mkdir -m 700 /var/lib/rel /var/lib/rel.real; bindfs /var/lib/rel.real /var/lib/rel >/dev/null 2>&1")
	}
	all := rig.InstallAll(t, hosts, rig.Systemd)
	explain(t, all...)
	rig.Form(all...)
	installWitness(all...)
	all[0].SetPolicy(calm + witnesses(floating) + "TASK each IS EVERY NODE, " + idle)
	stalled := named(t, all, all[0].Leader())
	rest := others(all, stalled)
	stalled.Relctl("move", "single", stalled.Name)
	holder := stalled.WaitRunning(members[stalled.Name])

	stalled.MustRun("pkill", "-STOP", "-x", "bindfs")
	write := stalled.Start(testhost.Command{Args: []string{"touch", "/var/lib/rel/probe"}})
	crashed := rest[0].Crash("each@" + rest[0].Name)
	testhost.Consistently(t, 10*time.Second, "the host with the stalled disk is up", func() error {
		select {
		case <-write.Done():
			return errors.New("its disk has not stalled")
		default:
		}
		if down := rest[0].Events("", "no majority of voters has heard"); len(down) > 0 {
			return fmt.Errorf("%+v", down)
		}
		return nil
	})
	rest[1].WaitSuccessor(crashed)
	stalled.MustRun("pkill", "-CONT", "-x", "bindfs")
	rig.WaitSettled(all...)
	expectUnmoved(t, stalled, holder)
	expectEvents(t, stalled, 0, "", "no majority of voters has heard")
}
