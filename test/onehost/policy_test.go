package onehost

import (
	"fmt"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

func sleeper(name string, seconds int) string {
	return fmt.Sprintf("TASK %s IS COMMAND \"/bin/sleep %d\"\n", name, seconds)
}

func TestOnlyTheEditedTaskIsTouched(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		others := sleeper("a", 1001) + sleeper("b", 1002) + sleeper("d", 1004) + sleeper("e", 1005)
		a.SetPolicy(others + sleeper("c", 1003))
		before := map[string]control.Task{}
		for _, name := range []string{"a", "b", "c", "d", "e"} {
			before[name] = a.WaitRunning(name)
		}
		a.SetPolicy("# now it comes first\n" + sleeper("c", 2003) + others)
		a.WaitSuccessor(before["c"])
		a.MustRun("pgrep", "-f", "^/bin/sleep 2003")

		a.SetPolicy(others)
		a.WaitFor("! pgrep -f '^/bin/sleep 2003'")
		for _, task := range a.Status().Tasks {
			if task.PID != before[task.Name].PID {
				t.Errorf("%s had pid %d, and now: %+v", task.Name, before[task.Name].PID, task)
			}
		}
	})
}

func TestEveryWayOfChangingThePolicy(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.Sh("mkdir -p /srv/policies")
	for i, change := range []string{
		"cat /srv/policies/next > /etc/rel.d/p.ariel",
		"cat /srv/policies/next > /etc/rel.d/p.ariel",
		"cp /srv/policies/next /etc/rel.d/.p.tmp; mv /etc/rel.d/.p.tmp /etc/rel.d/p.ariel",
		"cp /srv/policies/next /srv/policies/one; ln -sfn /srv/policies/one /etc/rel.d/p.ariel",
		"cp /srv/policies/next /srv/policies/two; ln -s /srv/policies/two /etc/rel.d/.l; mv /etc/rel.d/.l /etc/rel.d/p.ariel",
		"cat /srv/policies/next > /srv/policies/two",
		"art /srv/policies/next -o /srv/policies/p.rcode; mv /srv/policies/p.rcode /etc/rel.d/; rm /etc/rel.d/p.ariel",
	} {
		name := fmt.Sprintf("v%d", i)
		a.WriteFile("/srv/policies/next", sleeper(name, 1000))
		a.Sh(change)
		a.WaitStatus("the policy after "+change, func(s control.Status) bool {
			return len(s.Tasks) == 1 && rig.TaskIn(s, name).State == supervisor.TaskRunning
		})
	}

	// A write through a hard link elsewhere gives the directory no event.
	a.WriteFile("/srv/policies/linked", sleeper("linked", 1000))
	a.Sh("rm /etc/rel.d/p.rcode; ln /srv/policies/linked /etc/rel.d/p.ariel")
	a.WaitRunning("linked")
	a.Sh("sed s/linked/hangup/ /srv/policies/linked > /srv/policies/next; cat /srv/policies/next > /srv/policies/linked; systemctl reload reld")
	a.WaitRunning("hangup")
}

func TestHeaderIsWatched(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.WriteFile("/etc/rel.d/limits.h", "#define MARK 1\n")
	a.SetPolicy(`INCLUDE "limits.h"
		TASK one IS COMMAND "/bin/sleep 1000"
		IF [ RUNNING TASK one ] THEN LOG {MARK} FI`)
	a.WaitRunning("one")
	a.WriteFile("/etc/rel.d/limits.h", "#define MARK 4242\n")
	a.WaitEvent("one", "4242")
}

func TestBrokenPolicyLeavesTheLastGoodOne(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.SetPolicy(sleeper("one", 1000))
	one := a.WaitRunning("one")
	rejected := func(text string) func(control.Status) bool {
		return func(s control.Status) bool { return rig.HasProblem(s, control.PolicyRejected, text) }
	}

	a.WriteFile("/etc/rel.d/test.ariel", sleeper("two", 1000)+"TASK one IS COMAND \"/bin/true\"\n")
	a.WaitStatus("the position", rejected("test.ariel:2:13:"))
	if result := a.Run("relctl", "reload"); result.Code != 1 || !strings.Contains(result.Stderr+result.Stdout, "COMMAND") {
		t.Errorf("reload: status %d, %q", result.Code, result.Stderr+result.Stdout)
	}
	a.MustRun("systemctl", "restart", "reld")
	if status := a.WaitStatus("the position", rejected("test.ariel:2:13:")); len(status.Tasks) != 1 || status.Tasks[0].PID != one.PID {
		t.Errorf("the last good policy is not running: %+v", status.Tasks)
	}
	a.Reboot()
	a.WaitSuccessor(a.Crash("one"))

	a.Sh("chmod o+w /etc/rel.d/test.ariel; sed -i s/COMAND/COMMAND/ /etc/rel.d/test.ariel")
	a.WaitStatus("the permissions", rejected("chmod"))
	a.MustRun("chmod", "o-w", "/etc/rel.d/test.ariel")
	a.WaitStatus("the mended policy", func(s control.Status) bool { return len(s.Tasks) == 2 && !rejected("")(s) })

	a.MustRun("mv", "/etc/rel.d", "/etc/rel.d.away")
	if status := a.WaitStatus("the missing directory", rejected("does not exist")); len(status.Tasks) != 2 {
		t.Errorf("a missing directory was taken for an empty policy: %+v", status.Tasks)
	}
}

func TestRulesTellTransientFromPermanent(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.SetPolicy(`TASK api IS COMMAND "/bin/sleep 1000"
TASK spare IS COMMAND "/bin/sleep 2000", SPARE
ALPHA-COUNT TASK api IS THRESHOLD = 3, FACTOR = 0.5, EVERY 1 H END
IF [ FAULTY TASK api ] THEN
    IF [ TRANSIENT TASK api ] THEN
        RESTART TASK api
    ELSE
        LOG "giving up"
        STOP TASK api
        START TASK spare
    FI
FI`)
		a.WaitSuccessor(a.Crash("api"))
		a.WaitSuccessor(a.Crash("api"))
		if spare := a.Task("spare"); spare.State != supervisor.TaskSpare {
			t.Errorf("the spare is %s while the fault is transient", spare.State)
		}
		a.Crash("api")
		a.WaitRunning("spare")
		a.WaitState("api", supervisor.TaskStopped)
		if rule := a.WaitEvent("api", "giving up").Rule; rule.File != "test.ariel" || rule.Line != 8 {
			t.Errorf("LOG is placed at %+v", rule)
		}
		a.Relctl("clear", "api")
		if api := a.Task("api"); api.Errors != 0 || api.Alpha != 0 {
			t.Errorf("after clear: %+v", api)
		}
	})
}
