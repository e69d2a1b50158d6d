//go:build vm

package vm

import (
	"fmt"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func running(task control.Task) bool { return task.State == supervisor.TaskRunning }

// One machine does for all, since it takes long to boot.
func TestOnDebiansKernel(t *testing.T) {
	m := boot(t)
	m.sh(`printf '#!/bin/sh\nread go </run/feed.$1\ntail /dev/zero\n' >/usr/local/bin/glutton
		chmod +x /usr/local/bin/glutton
		printf '[Service]\nExecStart=/usr/local/bin/glutton unit\n' >/etc/systemd/system/unit.service
		mkfifo /run/feed.command /run/feed.unit`)

	t.Log("the systemd driver")
	m.checkLimits(map[string]string{"command": `COMMAND "glutton command"`, "unit": `UNIT "unit"`})

	// In a service's own cgroup the direct driver refuses to enable controllers.
	t.Log("the direct driver")
	m.sh(`systemctl stop reld
		systemd-run --scope --unit=direct --property=Delegate=yes reld --driver direct >/run/direct.log 2>&1 &
		until relctl status; do sleep 1; done`)
	m.checkLimits(map[string]string{"command": `COMMAND "glutton command"`})
	m.sh("systemctl stop direct.scope")

	t.Log("the watchdog device")
	m.checkWatchdog()
}

func (m *machine) checkLimits(gluttons map[string]string) {
	policy := "TASK busy IS COMMAND \"sh -c 'while :; do :; done'\", CPU 10%\n"
	for name, process := range gluttons {
		policy += fmt.Sprintf("TASK %s IS %s, MEMORY 16M\n", name, process)
	}
	m.setPolicy(policy + `IF [ ERRT(T*) == oom ] THEN LOG "out of memory" FI`)

	for name := range gluttons {
		old := m.waitTask(name, "running", running)
		if len(old.Warnings) > 0 {
			m.t.Errorf("%s has the warnings %q", name, old.Warnings)
		}
		m.sh("echo go >/run/feed." + name)
		next := m.waitTask(name, "running anew", func(task control.Task) bool { return running(task) && task.PID != old.PID })
		if next.Errors != 1 || next.LastError.Type != "oom" {
			m.t.Errorf("after it outgrew its memory: %+v, with the error %+v", next, next.LastError)
		}
		m.sh("relctl events " + name + " | grep 'out of memory'")

		// The successor does not inherit the blame.
		m.sh(fmt.Sprint("kill -KILL ", next.PID))
		if last := m.waitTask(name, "with two errors", func(task control.Task) bool { return task.Errors == 2 }); last.LastError.Type != "crash" {
			m.t.Errorf("SIGKILL gave the error %+v", last.LastError)
		}
	}

	busy := m.waitTask("busy", "running", running)
	share := m.sh(fmt.Sprintf(`look() { echo $(cut -d' ' -f1 /proc/uptime) $(cut -d' ' -f14,15 /proc/%d/stat); }
		{ look; sleep 5; look; } | xargs | awk '{ print ($5 + $6 - $2 - $3) / ($4 - $1) }'`, busy.PID))
	var percent float64
	if _, err := fmt.Sscan(share, &percent); err != nil || percent < 2 || percent > 15 {
		m.t.Errorf("with CPU 10%% a busy loop used %s%%", share)
	}
	m.t.Logf("with CPU 10%% a busy loop used %s%%", share)
	m.setPolicy("")
	m.sh("systemctl stop unit; while pgrep -f 'gl[u]tton|wh[i]le :'; do sleep 1; done")
}

func (m *machine) checkWatchdog() {
	const state = "/sys/class/watchdog/watchdog0/state"
	m.sh(`cd /opt/modules; ./insmod watchdog.ko; ./insmod softdog.ko
		echo 'RELD_OPTIONS="--watchdog /dev/watchdog"' >/etc/default/rel
		systemctl start reld; grep -x inactive ` + state)
	// A lone host has no lease to lose, and leaves the device alone. So a second agent joins it.
	m.setPolicy("NODE TIMEOUT 12 S")
	m.sh(`mkdir /etc/beta
		systemd-run --property=Type=notify reld --node beta --driver direct --policy-dir /etc/beta --state-dir /var/lib/beta --socket /run/beta/control.sock
		relctl cluster init --address 127.0.0.1
		relctl --socket /run/beta/control.sock cluster join "$(relctl cluster token)" --address 127.0.0.2`)
	m.setPolicy("NODE TIMEOUT 12 S\nTASK only IS NODE alpha, COMMAND \"sleep 1000\"\nGROUP one IS only, EXCLUSIVE END")
	const armed = "until grep -x active " + state + "; do sleep 0.2; done"
	// It is petted for longer than its time-out, and outlasts a restart of the agent.
	if timeout := m.sh(armed + " >/dev/null; sleep 11; cat /sys/class/watchdog/watchdog0/timeout"); timeout != "9" {
		m.t.Errorf("its time-out is %s s, want three quarters of the node's", timeout)
	}
	m.sh("systemctl restart reld;" + armed)
	m.sh("relctl stop only; until grep -x inactive " + state + "; do sleep 0.2; done; relctl start only;" + armed)

	m.sh("kill -STOP $(systemctl show -P MainPID reld)")
	if _, on := m.next(); on || !strings.Contains(m.consoleText(), "softdog: Initiating system reboot") {
		m.t.Errorf("the watchdog did not reset the machine:\n%s", m.consoleText())
	}
}
