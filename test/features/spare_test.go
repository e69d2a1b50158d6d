package features

import (
	"fmt"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func (s stage) expectFrozen(task control.Task, frozen int) {
	s.t.Helper()
	contains(s.t, s.Sh(fmt.Sprintf("cat /sys/fs/cgroup$(sed -n 's/^0:://p' /proc/%d/cgroup)/cgroup.events", task.PID)), fmt.Sprint("frozen ", frozen))
}

func TestSpares(t *testing.T) {
	asCommandAndUnit(t, func(t *testing.T, s stage, unit bool) {
		// It gets ready when it is allowed to, and then keeps a short watchdog waiting.
		s.WriteScript("/usr/local/bin/server", `#!/bin/sh
until [ -e /var/tmp/warmed ]; do sleep 0.1; done
relctl notify heartbeat
systemd-notify --ready
while sleep 0.3; do relctl notify heartbeat; done
`)
		process := `COMMAND "server"`
		if unit {
			s.addUnit("warm", "ExecStart=", "ExecStart=/usr/local/bin/server")
			s.MustRun("systemctl", "enable", "warm")
			process = `UNIT "warm"`
		}
		s.SetPolicy(`TASK main IS COMMAND "sleep 1000"
			TASK cold IS COMMAND "sleep 2000", SPARE
			TASK warm IS ` + process + `, WARM SPARE, NOTIFY
			IF [ FAULTY main ] THEN STOP main; START warm; START cold FI
			` + watchdog("warm", longPeriod, ""))
		starting := s.WaitTask("warm", "started", func(task control.Task) bool { return task.PID != 0 })
		s.expectFrozen(starting, 0)
		s.MustRun("touch", "/var/tmp/warmed")
		first := s.WaitState("warm", supervisor.TaskWarm)
		s.expectFrozen(first, 1)
		s.restartAgent()
		s.quietFor(longPeriod+time.Second, starting)
		s.expectFrozen(first, 1)

		s.Signal(first.PID, "KILL")
		second := s.WaitTask("warm", "replaced", func(task control.Task) bool { return task.State == supervisor.TaskWarm && task.PID != first.PID })
		s.expectFrozen(second, 1)
		if second.Errors != 1 || second.LastError.Type != "crash" {
			t.Errorf("after its death in waiting: %+v", second)
		}

		s.Reboot()
		s.WaitRunning("main")
		third := s.WaitState("warm", supervisor.TaskWarm)
		s.expectFrozen(third, 1)
		if cold := s.Task("cold"); cold.State != supervisor.TaskSpare || third.Errors != 1 || s.Run("pgrep", "-fx", "sleep 2000").Code != 1 {
			t.Errorf("after a reboot: %+v and %+v", cold, third)
		}

		s.Crash("main")
		s.waitAllRunning("warm", "cold")
		s.undisturbed(third)
		s.expectFrozen(third, 0)
		s.MustRun("pgrep", "-fx", "sleep 2000")
		// Its watchdog is back at work.
		s.Signal(third.PID, "STOP")
		s.waitError("warm", "watchdog", "")
	})
}
