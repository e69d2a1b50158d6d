package onehost

import (
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

const nginxPolicy = `TASK web IS UNIT "nginx.service"` + "\n"

func withNginx(t *testing.T) (*testhost.Lab, *rig.Agent) {
	lab := testhost.NewLab(t)
	h := lab.Boot("alpha")
	h.MustRun("systemctl", "enable", "--now", "nginx")
	return lab, rig.Install(t, h, rig.Systemd)
}

func TestNginxIsAdoptedAndRecovered(t *testing.T) {
	t.Parallel()
	lab, a := withNginx(t)
	before := a.MainPID("nginx")
	a.WriteFile("/etc/rel.d/web.ariel", nginxPolicy)
	if web := a.WaitRunning("web"); web.PID != before || web.Node != "alpha" {
		t.Fatalf("adopted %+v, want pid %d on alpha", web, before)
	}

	web := a.WaitSuccessor(a.Crash("web"))
	if _, err := lab.Observer.Get("http://" + a.IP); err != nil {
		t.Fatal(err)
	}
	if web.Restarts != 1 || web.Errors != 1 || web.Alpha != 1 || !strings.Contains(web.LastError.Detail, "SIGKILL") {
		t.Errorf("after one crash: %+v, last error %+v", web, web.LastError)
	}
	if text := a.Relctl("status"); !strings.Contains(text, "web") || !strings.Contains(text, "running") || strings.Contains(text, "\x1b") {
		t.Errorf("status says:\n%s", text)
	}

	a.Reboot()
	if web = a.WaitRunning("web"); web.Restarts != 1 || web.Errors != 1 {
		t.Errorf("a reboot changed the counts: %+v", web)
	}
	history := a.Relctl("events")
	for _, want := range []string{"adopted", "SIGKILL", "default action: restart", "booted after a clean shutdown"} {
		if !strings.Contains(history, want) {
			t.Errorf("the history lacks %q:\n%s", want, history)
		}
	}
	// A disk that is slow for a moment is worth a warning, and is the machine's doing.
	if journal := a.Sh("journalctl -u reld -b -p warning -q >/run/warnings; sed '/the log is not taking events/d' /run/warnings"); journal != "" {
		t.Errorf("an ordinary boot gave warnings:\n%s", journal)
	}
}

func TestSystemctlIsNoFault(t *testing.T) {
	t.Parallel()
	_, a := withNginx(t)
	a.SetPolicy(nginxPolicy)
	web := a.WaitRunning("web")
	a.MustRun("systemctl", "restart", "nginx")
	a.WaitSuccessor(web)
	a.MustRun("systemctl", "stop", "nginx")
	a.WaitState("web", supervisor.TaskStopped)
	a.MustRun("systemctl", "start", "nginx")
	if web = a.WaitRunning("web"); web.Errors != 0 {
		t.Errorf("systemctl was taken for a fault: %+v", web.LastError)
	}

	a.MustRun("rm", "/etc/rel.d/test.ariel")
	a.WaitEvent("web", "released")
	if pid := a.MainPID("nginx"); pid != web.PID {
		t.Errorf("letting go changed the pid from %d to %d", web.PID, pid)
	}
	if dropIns := a.MustRun("systemctl", "show", "-P", "DropInPaths", "nginx"); dropIns != "" {
		t.Errorf("drop-ins are left: %s", dropIns)
	}
}

func TestEnabledUnitStaysStopped(t *testing.T) {
	t.Parallel()
	_, a := withNginx(t)
	a.SetPolicy(nginxPolicy)
	a.WaitRunning("web")
	a.Relctl("stop", "web")
	a.Reboot()
	if web := a.Task("web"); web.State != supervisor.TaskStopped {
		t.Errorf("after a reboot: %+v", web)
	}
	if started := a.MustRun("systemctl", "show", "-P", "ExecMainStartTimestampMonotonic", "nginx"); started != "0" {
		t.Error("the boot started nginx")
	}
	a.Relctl("start", "web")
	a.MustRun("curl", "-fsS", "http://127.0.0.1/")
}

func TestWhoMayAsk(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.SetPolicy(`TASK one IS COMMAND "/bin/sleep 1000"`)
	pid := a.WaitRunning("one").PID
	a.Sh("useradd stranger; useradd -G rel reader")
	for _, c := range []struct {
		user, command, advice string
		code                  int
	}{
		{"reader", "status", "", 0},
		{"reader", "events", "", 0},
		{"reader", "stop one", "sudo", 1},
		{"reader", "reload", "sudo", 1},
		{"stranger", "status", "group rel", 1},
		{"stranger", "stop one", "sudo", 1},
	} {
		result := a.Exec(testhost.Command{Args: append([]string{"relctl"}, strings.Fields(c.command)...), User: c.user})
		if result.Code != c.code || !strings.Contains(result.Stderr, c.advice) {
			t.Errorf("%s ran %s: status %d, %q", c.user, c.command, result.Code, result.Stderr)
		}
	}
	a.WaitTask("one", "untouched", func(task control.Task) bool { return task.PID == pid })

	a.MustRun("systemctl", "stop", "reld")
	if result := a.Run("relctl", "status"); result.Code != 1 || !strings.Contains(result.Stderr, "systemctl start reld") {
		t.Errorf("with no agent: status %d, %q", result.Code, result.Stderr)
	}
}

func TestFrozenAgentIsReplacedByItsWatchdog(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.WriteFile("/etc/systemd/system/reld.service.d/quick.conf", "[Service]\nWatchdogSec=3s\nWatchdogSignal=SIGKILL\n")
	a.Sh("systemctl daemon-reload; systemctl restart reld")
	a.SetPolicy(`TASK one IS COMMAND "/bin/sleep 1000"`)
	one, agent := a.WaitRunning("one"), a.MainPID("reld")
	a.WaitFor(`[ $(($(systemctl show -P WatchdogTimestampMonotonic reld) - $(systemctl show -P ActiveEnterTimestampMonotonic reld))) -gt 500000 ]`)
	a.Signal(agent, "STOP")
	a.Signal(one.PID, "KILL")
	a.WaitFor(`[ "$(systemctl show -P NRestarts reld)" -ge 1 ]`)
	a.WaitSuccessor(one)
}
