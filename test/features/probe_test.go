package features

import (
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

func TestProbes(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		s.SetPolicy(puppets("tcp") + `
			TASK http IS COMMAND "nginx -g 'daemon off;'"
			TASK exec IS COMMAND "sleep 1000", USER "www-data", DIRECTORY "/var/www", ENV "PAGE=html/health"
			PROBE TASK http HTTP "http://127.0.0.1/health" EVERY 100 MS, TIMEOUT 10 S, GRACE 1 H
			PROBE TASK tcp TCP "[::1]:7000" EVERY 100 MS, TIMEOUT 10 S, GRACE 1 H
			PROBE TASK exec EXEC "sh -c '[ $(id -un) = www-data ] && cat $PAGE'" EVERY 300 MS, TIMEOUT 10 S, GRACE 1 H, FAILURES 2
			IF [ FAULTY http AND ERRN(http) == 1 ] THEN PAUSE 1 H; RESTART http FI
			IF [ FAULTY tcp AND ERRN(tcp) == 1 ] THEN PAUSE 1 H; RESTART tcp FI
			IF [ FAULTY exec AND ERRN(exec) == 1 ] THEN PAUSE 1 H; RESTART exec FI`)
		names := []string{"http", "tcp", "exec"}
		mend := func() {
			s.WriteFile("/var/www/html/health", "fine")
			s.spawn("tcp", "socat TCP6-LISTEN:7000,fork,reuseaddr /dev/null & echo $! >/run/listener")
		}
		spoil := func() { s.Sh("rm /var/www/html/health; kill $(cat /run/listener)") }

		// Until its probe has passed, a task is neither ready nor at fault.
		s.WaitFor("curl -s 127.0.0.1/health | grep -q 404")
		for _, name := range names {
			if task := s.WaitTask(name, "started", func(task control.Task) bool { return task.PID != 0 }); task.State != supervisor.TaskStarting || task.Errors != 0 {
				t.Errorf("before its probe has passed: %+v", task)
			}
		}
		mend()
		first := s.waitAllRunning(names...)

		// The rule leaves the first error alone, and the probe closes it, also in the next agent.
		spoil()
		s.waitError("http", "probe", "404")
		s.waitError("tcp", "probe", "refused")
		s.waitError("exec", "probe", "No such file")
		s.restartAgent()
		mend()
		for name, task := range s.waitAllRunning(names...) {
			if task.PID != first[name].PID || task.Errors != 1 {
				t.Errorf("after one outage: %+v, and before it: %+v", task, first[name])
			}
		}

		// The second gets the default action.
		spoil()
		status := s.WaitStatus("three restarts", func(status control.Status) bool {
			return rig.TaskIn(status, "http").Restarts+rig.TaskIn(status, "tcp").Restarts+rig.TaskIn(status, "exec").Restarts == 3
		})
		mend()
		for _, name := range names {
			if task := s.WaitSuccessor(first[name]); task.PID != rig.TaskIn(status, name).PID || task.Errors != 2 {
				t.Errorf("after two outages: %+v", task)
			}
		}

		s.SetPolicy(`TASK stuck IS COMMAND "sleep 1000"
			PROBE TASK stuck EXEC "sleep 1234" EVERY 100 MS, TIMEOUT 200 MS, GRACE 500 MS, FAILURES 1
			DA = KILL`)
		s.waitError("stuck", "probe", "200ms")
		s.WaitState("stuck", supervisor.TaskStopped)
		s.WaitFor("! pgrep -fx 'sleep 1234'")
	})
}
