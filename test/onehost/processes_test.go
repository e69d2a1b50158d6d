package onehost

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

func TestStopLeavesNothing(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.WriteScript("/usr/local/bin/sprawl", `#!/bin/sh
setsid sh -c '(setsid sleep 7001 &); exec sleep 7002' &
(setsid sh -c 'sleep 7003 &' &)
exec sleep 7004
`)
		a.SetPolicy(`TASK sprawl IS COMMAND "/usr/local/bin/sprawl"`)
		a.WaitFor(`[ "$(pgrep -cf '^sleep 700')" = 4 ]`)
		a.Relctl("stop", "sprawl")
		if left := a.Run("pgrep", "-af", "^sleep 700").Stdout; left != "" {
			t.Errorf("left after the stop:\n%s", left)
		}
	})
}

func TestSuccessorWaitsForLingeringChild(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.WriteScript("/usr/local/bin/server", `#!/bin/sh
if ss -Hltn 'sport = :7000' | grep -q .; then echo taken; else echo free; fi >> /run/port
(trap '' TERM HUP; exec setsid socat TCP-LISTEN:7000,reuseaddr,fork SYSTEM:true) &
exec sleep 1000
`)
		a.SetPolicy(`TASK server IS COMMAND "/usr/local/bin/server"`)
		for round := 1; round <= 3; round++ {
			a.WaitFor(fmt.Sprintf(`[ "$(wc -l < /run/port)" = %d ] && ss -Hltn 'sport = :7000' | grep -q .`, round))
			if round < 3 {
				a.WaitSuccessor(a.Crash("server"))
			}
		}
		if seen := a.ReadFile("/run/port"); seen != "free\nfree\nfree\n" {
			t.Errorf("the three instances found the port:\n%s", seen)
		}
	})
}

func TestReusedPIDIsNeverSignalled(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.SetPolicy(`TASK one IS COMMAND "/bin/sleep 1000"`)
		one := a.WaitRunning("one")
		a.MustRun("systemctl", "stop", "reld")
		a.Signal(one.PID, "KILL")
		// The host's own /proc/sys is read-only, but a fresh mount of its /proc is not.
		a.WaitFor(fmt.Sprintf(`[ ! -e /proc/%[1]d ]
			unshare -m --mount-proc sh -c 'echo %[2]d > /proc/sys/kernel/ns_last_pid; /bin/sleep 1000 >/dev/null 2>&1 & [ $! = %[1]d ] || { kill $!; exit 1; }'`,
			one.PID, one.PID-1))

		a.MustRun("systemctl", "start", "reld")
		if one = a.WaitTask("one", "running anew", func(task control.Task) bool {
			return task.State == supervisor.TaskRunning && task.PID != one.PID
		}); one.Errors != 1 {
			t.Errorf("the death was not noticed: %+v", one)
		}
		a.Relctl("restart", "one")
		a.Relctl("stop", "one")
		if left := a.MustRun("pgrep", "-cf", "^/bin/sleep 1000"); left != "1" {
			t.Errorf("%s processes are left, want the stranger alone", left)
		}
	})
}

func TestRestartInEveryStateAtOnce(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		// It is slow to get ready and to stop, and notes any other instance.
		a.WriteScript("/usr/local/bin/single", `#!/bin/bash
exec 9> /run/single.lock
flock -n 9 || echo overlap >> /run/single.seen
echo start >> /run/single.seen
trap 'sleep 0.05; exit' TERM
sleep 0.05
systemd-notify --ready
sleep 1000 & wait
`)
		a.SetPolicy(`TASK single IS COMMAND "/usr/local/bin/single", NOTIFY`)
		a.WaitRunning("single")
		var operators sync.WaitGroup
		for _, script := range []string{
			"relctl restart --no-wait single", "relctl restart --no-wait single", "relctl restart single || true",
			"relctl stop --no-wait single; relctl restart --no-wait single", "pkill -KILL -x single; relctl restart --no-wait single",
		} {
			operators.Go(func() {
				if result := a.Run("sh", "-c", "for i in $(seq 15); do { "+script+"; } || exit; done"); result.Err != nil {
					t.Error(result.Err)
				}
			})
		}
		operators.Wait()
		a.Relctl("restart", "single")
		a.WaitRunning("single")
		seen := a.ReadFile("/run/single.seen")
		if strings.Contains(seen, "overlap") || strings.Count(seen, "start") < 3 {
			t.Errorf("the instances saw:\n%s", seen)
		}
		if instances := a.MustRun("pgrep", "-cx", "single"); instances != "1" {
			t.Errorf("%s instances run", instances)
		}
	})
}

func TestComesBackAfterFiftyFailedStarts(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.SetPolicy(`TASK late IS COMMAND "/usr/local/bin/late"`)
		// Left alone, fifty failures take twenty minutes of back-off, which an operator's start skips.
		a.WaitTask("late", "backing off", func(task control.Task) bool { return task.State == supervisor.TaskBackoff && task.Errors >= 3 })
		a.WaitFor(`for i in $(seq 10); do relctl start late 2>/dev/null && exit 1; done; [ "$(relctl events -n 1000 late | grep -c 'error:')" -ge 50 ]`)

		a.WriteScript("/usr/local/bin/late", "#!/bin/sh\nsleep 1.1\ntouch /run/stable\nexec sleep 1000\n")
		a.WaitFor("test -e /run/stable")
		a.WaitSuccessor(a.Crash("late"))
		restarts := a.Events("late", "default action: restart")
		if last := restarts[len(restarts)-1].Text; last != "default action: restart" {
			t.Errorf("after stable running: %q, want no delay", last)
		}
	})
}

func TestOutputAndExitStatus(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.WriteScript("/usr/local/bin/talker", `#!/bin/sh
echo "hello from $REL_TASK: $1"
until [ -e /run/go ]; do sleep 0.05; done
rm /run/go
echo goodbye >&2
exit 3
`)
		a.SetPolicy(`TASK talker IS COMMAND "/usr/local/bin/talker 100%$HOME"`)
		a.WaitFor(`relctl logs talker | grep -qF 'hello from talker: 100%$HOME'`)
		a.Sh("relctl logs -f talker > /run/logs 2>&1 & relctl events -f > /run/events 2>&1 &")
		a.WaitFor("grep -q hello /run/logs && grep -q started /run/events")
		a.MustRun("touch", "/run/go")
		a.WaitFor("grep -q goodbye /run/logs && grep -q 'exited with status 3' /run/events")
	})
}
