package features

import (
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

// asCommandAndUnit runs a test for each way in which a daemon can be a task.
func asCommandAndUnit(t *testing.T, test func(t *testing.T, s stage, unit bool)) {
	t.Parallel()
	for name, driver := range map[string]rig.Driver{"unit": rig.Systemd, "systemd": rig.Systemd, "direct": rig.Direct} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newStage(t, driver), name == "unit")
		})
	}
}

func (s stage) waitText(name, text string) control.Task {
	s.t.Helper()
	return s.WaitTask(name, "saying "+text, func(task control.Task) bool { return strings.Contains(task.Text, text) })
}

func TestSystemdNotify(t *testing.T) {
	asCommandAndUnit(t, func(t *testing.T, s stage, unit bool) {
		process := `COMMAND "puppet"`
		if unit {
			s.addUnit("daemon")
			process = `UNIT "daemon"`
		}
		s.SetPolicy("TASK daemon IS " + process + ", NOTIFY\n" + watchdog("daemon", longPeriod, "") +
			`TASK client IS COMMAND "sleep 1000", NEEDS TASK daemon`)
		if period := s.as("daemon", "systemd-notify --status='warming up'; echo $WATCHDOG_USEC"); period != "3000000" {
			t.Errorf("WATCHDOG_USEC is %q", period)
		}
		if daemon, client := s.waitText("daemon", "warming up"), s.Task("client"); daemon.State != supervisor.TaskStarting || client.State != supervisor.TaskWaiting {
			t.Errorf("before READY=1: %+v and %+v", daemon, client)
		}
		s.as("daemon", "systemd-notify --ready --status=serving")
		first := s.waitAllRunning("daemon", "client")["daemon"]
		contains(t, s.Relctl("status", "daemon"), "serving")

		s.spawn("daemon", "while systemd-notify WATCHDOG=1 && [ ! -e /run/hang ]; do sleep 0.3; done")
		s.quietFor(longPeriod+time.Second, first)
		s.MustRun("touch", "/run/hang")
		s.waitError("daemon", "watchdog", "no heartbeat")
		s.WaitTask("daemon", "starting anew", func(task control.Task) bool { return task.PID != first.PID && task.PID != 0 })
		s.as("daemon", "systemd-notify --ready")
		second := s.WaitSuccessor(first)

		s.spawn("daemon", "systemd-notify WATCHDOG=trigger")
		s.WaitTask("daemon", "starting anew", func(task control.Task) bool { return task.PID != second.PID && task.PID != 0 })
		if daemon := s.waitError("daemon", "watchdog", ""); daemon.Errors != 2 {
			t.Errorf("after a missed period and a trigger: %+v", daemon)
		}
	})
}

func TestUnmodifiedDaemon(t *testing.T) {
	asCommandAndUnit(t, func(t *testing.T, s stage, unit bool) {
		release := s.Sh("ls /etc/php")
		process := `COMMAND "php-fpm` + release + ` --nodaemonize"`
		if unit {
			process = `UNIT "php` + release + `-fpm"`
		}
		s.MustRun("mkdir", "-p", "/run/php")
		// php-fpm sends a heartbeat every half period.
		const period = 4 * time.Second
		s.SetPolicy("TASK php IS " + process + ", NOTIFY\n" + watchdog("php", period, "ON ERROR KILL php\nON ERROR START php"))
		first := s.WaitRunning("php")
		s.MustRun("test", "-S", "/run/php/php"+release+"-fpm.sock")
		s.waitText("php", "Processes active")
		s.quietFor(period+time.Second, first)

		s.Signal(first.PID, "STOP")
		s.waitError("php", "watchdog", "no heartbeat for 4s")
		if next := s.WaitSuccessor(first); next.Errors != 1 {
			t.Errorf("after one hang: %+v", next)
		}
	})
}

func TestReadyWhileTheAgentIsAway(t *testing.T) {
	onBothDrivers(t, func(_ *testing.T, s stage) {
		s.SetPolicy(`TASK daemon IS COMMAND "puppet", NOTIFY`)
		s.as("daemon", "true")
		starting := s.WaitTask("daemon", "started", func(task control.Task) bool { return task.PID != 0 })
		s.MustRun("systemctl", "stop", "reld")
		s.as("daemon", "systemd-notify --ready || true")
		s.MustRun("systemctl", "start", "reld")
		if !s.hasSystemdDriver() {
			s.waitWarning("daemon", "a READY=1 sent meanwhile is lost")
			s.as("daemon", "systemd-notify --ready")
		}
		s.WaitRunning("daemon")
		s.undisturbed(starting)
	})
}
