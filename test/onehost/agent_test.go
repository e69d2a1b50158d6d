package onehost

import (
	"fmt"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func TestTasksOutliveTheAgent(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.WriteScript("/usr/local/bin/phased", "#!/bin/sh\nrelctl notify phase 7\nexec sleep 1000\n")
		a.SetPolicy(`TASK phased IS COMMAND "/usr/local/bin/phased"
			ALPHA-COUNT TASK phased IS THRESHOLD = 5, FACTOR = 0.5, EVERY 1 H END`)
		old := a.Crash("phased")
		want := a.WaitTask("phased", "in its phase", func(task control.Task) bool { return task.Phase == 7 && task.PID != old.PID && task.PID != 0 })

		for name, disturb := range map[string]func(){
			"kill":    func() { a.Signal(a.MainPID("reld"), "KILL") },
			"restart": func() { a.MustRun("systemctl", "restart", "reld") },
			"upgrade": func() { a.InstallDeb(testhost.NextDeb(t)) },
		} {
			agent := a.MainPID("reld")
			disturb()
			a.WaitFor(fmt.Sprintf(`systemctl -q is-active reld && [ "$(systemctl show -P MainPID reld)" != %d ]`, agent))
			got := a.Task("phased")
			if got.State != supervisor.TaskRunning || got.PID != want.PID || got.Restarts != 1 || got.Errors != 1 || got.Alpha != 1 || got.Phase != 7 {
				t.Errorf("after the agent's %s: %+v, want %+v", name, got, want)
			}
		}
		a.WaitSuccessor(a.Crash("phased"))
	})
}

func TestStoppedStaysStopped(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		policy := `TASK one IS COMMAND "/bin/sleep %d"
			TASK other IS COMMAND "/bin/sleep 2000"
			IF [ NOT RUNNING TASK one ] THEN START TASK one FI`
		a.SetPolicy(fmt.Sprintf(policy, 1000))
		a.WaitRunning("one")
		a.Relctl("stop", "one")
		for _, disturb := range []func(){
			func() { a.SetPolicy(fmt.Sprintf(policy, 1001)) },
			func() { a.MustRun("systemctl", "restart", "reld") },
			a.Reboot,
			func() { a.PowerCut(); a.PowerOn() },
		} {
			disturb()
			a.WaitRunning("other")
			if one := a.Task("one"); one.State != supervisor.TaskStopped || one.Reason != "stopped by root" {
				t.Fatalf("it did not stay stopped: %+v", one)
			}
		}
		if starts := a.Events("one", "started"); len(starts) != 1 {
			t.Errorf("it was started %d times", len(starts))
		}
		if other := a.Task("other"); other.Errors != 0 {
			t.Errorf("a reboot was taken for a crash: %+v", other.LastError)
		}
		a.Relctl("start", "one")
		a.MustRun("pgrep", "-f", "^/bin/sleep 1001")
	})
}

func TestFullDisk(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		h := testhost.NewLab(t).Boot("alpha")
		h.MustRun("mkdir", "-p", "/var/lib/rel")
		disk := h.MountSmallDisk("/var/lib/rel", 16)
		a := rig.Install(t, h, driver)
		a.WriteScript("/usr/local/bin/chatty", "#!/bin/sh\nwhile :; do echo some output; sleep 0.1; done\n")
		a.SetPolicy(`TASK chatty IS COMMAND "/usr/local/bin/chatty"
			TASK steady IS COMMAND "/bin/sleep 1000"`)
		steady := a.WaitRunning("steady")
		a.WaitRunning("chatty")

		disk.Fill()
		// The store has room left in its last block for a few events.
		crashes := 0
		full := func(s control.Status) bool {
			return rig.HasProblem(s, control.EventsUnstored, "") && rig.HasProblem(s, "store-unavailable", "")
		}
		for ; !full(a.Status()); crashes++ {
			if crashes == 20 {
				t.Fatalf("status does not show the full disk: %+v", a.Status())
			}
			a.WaitSuccessor(a.Crash("chatty"))
			a.Relctl("clear", "chatty")
		}
		a.WaitFor("relctl status | grep space")
		a.WaitSuccessor(a.Crash("chatty"))
		a.MustRun("systemctl", "restart", "reld")
		a.WaitSuccessor(a.Crash("chatty"))
		crashes += 2

		disk.Free()
		a.WaitStatus("no problem", func(s control.Status) bool {
			return !rig.HasProblem(s, control.EventsUnstored, "") && !rig.HasProblem(s, "store-unavailable", "")
		})
		a.MustRun("systemctl", "restart", "reld")
		if seen := a.Events("chatty", "SIGKILL"); len(seen) != crashes {
			t.Errorf("the history has %d crashes, want %d", len(seen), crashes)
		}
		if got := a.Task("steady"); got.PID != steady.PID {
			t.Errorf("the other task was disturbed: %+v", got)
		}
	})
}

func TestDeletedFiles(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.SetPolicy(`TASK one IS COMMAND "/bin/sleep 1000"`)
		a.WaitRunning("one")
		a.Sh(`find /var/lib/rel -type f \( -name '*.blk' -o -name '*.jsonl' -o -name '*.log' \) -print -delete | grep -q blk`)
		a.WaitSuccessor(a.Crash("one"))
		a.WaitEvent("one", "SIGKILL")
		a.MustRun("systemctl", "restart", "reld")
		if one := a.WaitSuccessor(a.Crash("one")); one.Restarts != 2 {
			t.Errorf("after two crashes: %+v", one)
		}
	})
}
