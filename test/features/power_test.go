package features

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

// newSwitchableStage has an agent that is able to reboot and power off.
func newSwitchableStage(t *testing.T, driver rig.Driver) stage {
	t.Helper()
	if driver == rig.Systemd {
		return newStage(t, driver)
	}
	return newStage(t, driver, "--reboot-command", "/sbin/reboot", "--poweroff-command", "/sbin/poweroff")
}

const powerRules = `NODE alpha
	IF [ PHASE(director) == 1 ] THEN REBOOT NODE alpha; LOG "back" FI
	IF [ PHASE(director) == 2 ] THEN RESTART NODE alpha FI
	IF [ PHASE(director) == 3 ] THEN STOP NODE alpha FI
	IF [ PHASE(director) == 4 ] THEN START NODE alpha FI
	`

// expectChain checks that the entries with one cause have these texts, in order.
func (s stage) expectChain(cause uint64, texts ...string) {
	s.t.Helper()
	at := -1
	history := s.Events("", "")
	for _, text := range texts {
		found := s.Events("", text)
		i := slices.IndexFunc(found, func(e control.Event) bool { return e.Cause == cause })
		if i >= 0 {
			i = slices.IndexFunc(history, func(e control.Event) bool { return e.Event == found[i].Event && e.Text == found[i].Text })
		}
		if i <= at {
			s.t.Fatalf("%q does not follow in the chain of event %d:\n%s", text, cause, s.Relctl("events"))
		}
		at = i
	}
}

func TestRebootAndPowerOff(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		s := newSwitchableStage(t, driver)
		s.SetPolicy(puppets("director", "watched") + powerRules + watchdog("watched", 200*time.Millisecond, "ON ERROR REBOOT"))
		s.setPhase("director", 4)
		s.WaitEvent("alpha", "it is up already")

		s.spawn("director", "relctl notify phase 1")
		s.WaitBoot(2)
		s.waitLogged("back")
		s.expectChain(s.WaitEvent("director", "phase 1").Event, "phase 1", "REBOOT NODE alpha", "succeeded", "booted after a clean shutdown")
		s.spawn("director", "relctl notify phase 2")
		s.WaitBoot(3)
		s.spawn("watched", "relctl notify heartbeat")
		s.WaitBoot(4)
		tasks := s.waitAllRunning("director", "watched")
		if tasks["director"].Errors != 0 || tasks["watched"].Errors != 1 {
			t.Errorf("the reboots were taken for faults: %+v\n%s", tasks, s.Relctl("events"))
		}

		// The budget has outlasted all three. The error that asks for a fourth gets the default action.
		s.spawn("watched", "relctl notify heartbeat")
		s.WaitEvent("alpha", "it has had its 3 reboots")
		s.WaitSuccessor(tasks["watched"])
		if node := s.Status().Nodes[0]; node.Reboots != 3 || s.Boots() != 4 {
			t.Errorf("after %d boots: %+v", s.Boots(), node)
		}

		s.spawn("director", "relctl notify phase 3")
		s.WaitPoweredOff()
		s.PowerOn()
		s.waitAllRunning("director", "watched")
		s.expectChain(s.WaitEvent("director", "phase 3").Event, "phase 3", "STOP NODE alpha", "succeeded")
		if node := s.Status().Nodes[0]; node.State != supervisor.NodeUp {
			t.Errorf("after it was switched on: %+v", node)
		}
	})
}

func TestReasonIsStoredBeforeTheReboot(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Direct, "--reboot-command", "/usr/local/bin/pull-the-plug")
	s.WriteScript("/usr/local/bin/pull-the-plug", "#!/bin/sh\nkill -STOP $(systemctl show -P MainPID reld)\ntouch /run/pull\n")
	s.SetPolicy(puppets("director") + powerRules)
	s.spawn("director", "relctl notify phase 1")
	s.WaitFor("test -e /run/pull")
	s.PowerCut()
	s.PowerOn()
	s.waitLogged("back")
	s.expectChain(s.WaitEvent("director", "phase 1").Event, "phase 1", "REBOOT NODE alpha", "succeeded")
	if s.Run("test", "-e", "/run/pull").Code != 1 {
		t.Error("the reboot was done twice")
	}
}

func TestShutdownThatHangsIsForced(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd, "--shutdown-timeout", "2s")
	s.addUnit("stubborn", "ExecStop=/bin/sh -c 'echo asked >>/var/tmp/stubborn; sleep infinity'", "TimeoutStopSec=infinity")
	s.MustRun("systemctl", "enable", "--now", "stubborn")
	s.SetPolicy(puppets("director") + powerRules)
	s.spawn("director", "relctl notify phase 1")
	s.WaitBoot(2)
	s.waitLogged("back")
	s.spawn("director", "relctl notify phase 3")
	s.WaitPoweredOff()
	if asked, err := s.Disk().ReadFile("var/tmp/stubborn"); string(asked) != "asked\nasked\n" {
		t.Errorf("an orderly shutdown was not tried both times: %q, %v", asked, err)
	}
}

func TestDirectDriverSwitchesNoPowerByItself(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Direct)
	s.SetPolicy(puppets("director") + powerRules + "IF [ FAULTY director ] THEN REBOOT NODE alpha FI")
	for phase, flag := range map[int]string{1: "--reboot-command", 3: "--poweroff-command"} {
		s.setPhase("director", phase)
		s.WaitEvent("alpha", fmt.Sprint("start reld with ", flag))
	}
	// The error that the reboot was to answer gets the default action.
	s.WaitSuccessor(s.Crash("director"))
	if s.Boots() != 1 {
		t.Errorf("it has booted %d times", s.Boots())
	}
}
