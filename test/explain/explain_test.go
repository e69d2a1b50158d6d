package explain

import (
	"fmt"
	"strings"
	"testing"

	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// numbered says which instance it is, at once, so that a successor's output
// follows hard on that of the one that failed.
const numbered = `#!/bin/sh
echo >> "/var/tmp/$REL_TASK.starts"
echo "$REL_TASK instance $(wc -l < "/var/tmp/$REL_TASK.starts") is up"
exec sleep 1000
`

func inOrder(text string, parts ...string) error {
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			return fmt.Errorf("%q is missing or out of order in\n%s", part, text)
		}
	}
	return nil
}

// says waits until a command of relctl prints some parts in order.
func says(t *testing.T, a *rig.Agent, command string, parts ...string) (output string) {
	t.Helper()
	testhost.Eventually(t, "relctl "+command+" on "+a.Name, func() error {
		result := a.Run(strings.Fields("relctl " + command)...)
		output = result.Stdout + result.Stderr
		return inOrder(output, parts...)
	})
	t.Logf("%s# relctl %s\n%s", a.Name, command, output)
	return output
}

func awaitOutput(t *testing.T, a *rig.Agent, task, text string) {
	t.Helper()
	testhost.Eventually(t, "the output of "+task, func() error { return inOrder(a.Run("relctl", "logs", task).Stdout, text) })
}

func TestDrills(t *testing.T) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) {
		a := rig.Alone(t, driver)
		a.WriteScript("/usr/local/bin/numbered", numbered)
		a.SetPolicy(`TASK plain IS COMMAND "/usr/local/bin/numbered"
TASK web IS COMMAND "/usr/sbin/nginx -g 'daemon off;'"
PROBE TASK web HTTP "http://127.0.0.1/" EVERY 300 MS, TIMEOUT 3 S, FAILURES 1
`)
		plain := a.WaitRunning("plain")
		awaitOutput(t, a, "plain", "instance 1")
		a.Relctl("inject", "crash", "plain")
		plain = a.WaitSuccessor(plain)
		told := says(t, a, "why plain", "(a drill)", "root injected a crash into plain", "plain crashed: killed by signal 9", "| plain instance 1 is up", "restart plain", "plain started")
		if strings.Contains(told, "instance 2") {
			t.Errorf("the successor's output is shown as the last words of the first instance")
		}

		// A hang that nothing notices ends by itself, even if the agent is replaced meanwhile.
		frozen := fmt.Sprintf(`grep -qx 'frozen %%d' /sys/fs/cgroup$(sed -n 's/^0:://p' /proc/%d/cgroup)/cgroup.events`, plain.PID)
		if r := a.Run("relctl", "inject", "hang", "plain", "--for", "8s"); r.Code != 0 || !strings.Contains(r.Stderr, "neither a WATCHDOG nor a PROBE") {
			t.Errorf("a hang that nothing can notice: %+v", r)
		}
		a.WaitFor(fmt.Sprintf(frozen, 1))
		a.MustRun("systemctl", "restart", "reld")
		says(t, a, "why plain", "a hang of 8s", "plain was thawed: the drill is over")
		a.WaitFor(fmt.Sprintf(frozen, 0))
		if now := a.Task("plain"); now.PID != plain.PID || now.Errors != 1 {
			t.Errorf("each drill must strike once, and an unnoticed hang is no error: %+v", now)
		}

		web := a.WaitRunning("web")
		if r := a.Run("relctl", "inject", "hang", "web"); r.Code != 0 || r.Stderr != "" {
			t.Errorf("a hang that a probe can notice: %+v", r)
		}
		a.WaitSuccessor(web)
		says(t, a, "why web", "(a drill)", "a hang of 1m", "web failed its probe", "This was the drill", "web started", "web recovered")
	})
}

func TestRebootByRule(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.WriteScript("/usr/local/bin/numbered", numbered)
	a.SetPolicy(`TASK vital IS NODE alpha, COMMAND "/usr/local/bin/numbered"
TASK bystander IS COMMAND "/bin/sleep 1000"
IF [ FAULTY TASK vital ] THEN
    REBOOT NODE alpha
FI
`)
	awaitOutput(t, a, "vital", "instance 1")
	boots := a.Boots()
	a.Crash("vital")
	a.WaitBoot(boots + 1)
	for _, name := range []string{"alpha", "vital", "bystander"} {
		says(t, a, "why "+name, "vital crashed", "| vital instance 1 is up", "The rule at test.ariel:3 fired", "REBOOT NODE alpha (test.ariel:4)",
			"REBOOT NODE alpha succeeded", "alpha booted after a clean shutdown", "started on alpha")
	}
}

func TestFromAnotherHost(t *testing.T) {
	t.Parallel()
	hosts := rig.Cluster(t, testhost.NewLab(t), rig.Systemd, "alpha", "beta", "gamma")
	alpha, beta, gamma := hosts[0], hosts[1], hosts[2]
	beta.WriteScript("/usr/local/bin/numbered", numbered)
	alpha.SetPolicy(`NODE TIMEOUT 4 S
NODE gamma, FENCE "/usr/local/bin/not-installed"
TASK api IS NODE beta, COMMAND "/usr/local/bin/numbered"
TASK api-spare IS NODE gamma, COMMAND "/bin/sleep 1000", SPARE
TASK db-b IS NODE beta, COMMAND "/bin/sleep 1001"
TASK db-a IS NODE alpha, COMMAND "/bin/sleep 1001"
GROUP db IS TASK db-b, TASK db-a, EXCLUSIVE END GROUP
IF [ FAULTY TASK api AND ERRT(TASK api) == crash ] THEN
    START TASK api-spare
FI
`)
	alpha.WaitRunning("api")
	alpha.WaitRunning("db-b")
	awaitOutput(t, beta, "api", "instance 1")
	says(t, alpha, "why api-spare", "is a spare", "test.ariel:8 is false now", "api has no open error")
	alpha.Relctl("inject", "crash", "api")
	says(t, gamma, "why api-spare", "root@alpha injected a crash into api", "api crashed", "| api instance 1 is up", "test.ariel:8 fired", "api-spare started on gamma")
	says(t, gamma, "policy history", "1", "alpha", "added test.ariel")
	says(t, alpha, "doctor", "cannot run /usr/local/bin/not-installed", "there is a quorum", "the loss of 1 more", "same version", "renews itself", "clocks of beta, gamma")

	beta.Unplug()
	moved := []string{"beta was declared down", "Group db moves from db-b to db-a on alpha", "db-a started on alpha"}
	says(t, gamma, "why beta", append([]string{"Node beta is down"}, moved...)...)
	says(t, gamma, "why db-a", moved...)
	says(t, beta, "why db", "stale", "beta reaches no quorum")
	says(t, gamma, "doctor", "beta is down", "Remedy:")
	if r := beta.Run("relctl", "doctor"); r.Code != 1 || !strings.Contains(r.Stdout, "no-quorum") {
		t.Errorf("the doctor of a host that is cut off: %+v", r)
	}
	beta.Plug()
	gamma.WaitNode("beta", supervisor.NodeUp)
	says(t, beta, "why beta", append(moved, "beta is back")...)
}

func TestReadersLookButDoNotInject(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.SetPolicy(`TASK web IS COMMAND "/bin/sleep 1000"`)
	web := a.WaitRunning("web")
	a.Sh(`useradd -G rel reader; mkdir -m 755 /tmp/draft; mkdir -m 700 /tmp/secret
		echo 'TASK other IS COMMAND "/bin/sleep 1"' | tee /tmp/secret/test.ariel > /tmp/draft/test.ariel`)
	for command, want := range map[string]string{
		"why web": "web started", "policy show": "TASK web", "policy history": "added test.ariel", "doctor": "Nothing is wrong",
		"plan /tmp/draft": "other", "replay --policy /tmp/draft": "Replayed", "plan /tmp/secret": "permission denied", "inject crash web": "only root",
	} {
		testhost.Eventually(t, "relctl "+command, func() error {
			r := a.Run(strings.Fields("runuser -u reader -- relctl " + command)...)
			return inOrder(r.Stdout+r.Stderr, want)
		})
	}
	if now := a.Task("web"); now.PID != web.PID {
		t.Errorf("a reader changed web: %+v", now)
	}

	a.Sh("systemctl stop reld; chmod o+w /etc/rel.d")
	r := a.Run("relctl", "doctor")
	t.Log(r.Stdout)
	if err := inOrder(r.Stdout, "systemctl start reld", "systemd runs this host", "BPF packet filters load", "wrong    policy-directory", "2 things are wrong"); err != nil || r.Code != 1 {
		t.Errorf("exit status %d: %v", r.Code, err)
	}
}

func TestFromAHostThatDoesNotVote(t *testing.T) {
	t.Parallel()
	hosts := rig.InstallAll(t, testhost.NewLab(t).BootAll("alpha", "beta"), rig.Systemd)
	alpha, beta := hosts[0], hosts[1]
	rig.Form(alpha)
	alpha.SetPolicy(`NODE TIMEOUT 4 S
TASK core IS NODE alpha, COMMAND "/bin/sleep 1000"
TASK php IS NODE beta, UNIT "php8.2-fpm.service"
WATCHDOG WATCHES TASK php
    HEARTBEATS EVERY 3 S
END WATCHDOG
`)
	beta.Join(alpha)
	php := beta.WaitRunning("php")
	says(t, beta, "inject crash core", "beta is no voter")
	testhost.Eventually(t, "an armed watchdog", func() error {
		// Until it is armed, a hang is called unnoticeable, and one so short does no harm.
		if r := alpha.Run("relctl", "inject", "hang", "php", "--for", "1ms"); r.Code != 0 || r.Stderr != "" {
			return fmt.Errorf("%+v", r)
		}
		return nil
	})
	says(t, alpha, "inject hang php", "Freezing php on beta")
	beta.WaitSuccessor(php)
	says(t, beta, "why php", "root@alpha injected a hang of 1m", "php missed its watchdog", "This was the drill", "php recovered")

	beta.Sh(`mkdir /tmp/draft; (echo 'DA = KILL'; relctl policy show test.ariel) > /tmp/draft/test.ariel`)
	says(t, beta, "replay --policy /tmp/draft", "did:", "restart", "would:", "kill", "when the log began")
	says(t, beta, "policy history", "added test.ariel")
	beta.Sh(`echo 'TASK core IS NODE alpha, COMMAND "/bin/sleep 1000"' > /tmp/draft/test.ariel`)
	says(t, beta, "plan /tmp/draft", "release", "php8.2-fpm.service goes back to systemd")
	says(t, beta, "doctor", "there is a quorum", "clocks of alpha", "the only voter")
}
