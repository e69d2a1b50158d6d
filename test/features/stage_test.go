package features

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// puppet is a task that runs the scripts that a test sends it, so that they
// speak with its voice.
const puppet = `#!/bin/sh
exec socat UNIX-LISTEN:/tmp/puppet.${1:-$REL_TASK},fork,unlink-early,unlink-close=0 EXEC:/bin/sh,nofork,stderr
`

// stage is a lone host, alpha, with ReL and the puppet on it.
type stage struct {
	*rig.Agent
	t   *testing.T
	lab *testhost.Lab
}

func newStage(t *testing.T, driver rig.Driver, options ...string) stage {
	t.Helper()
	lab := testhost.NewLab(t)
	a := rig.Install(t, lab.Boot("alpha"), driver, options...)
	a.WriteScript("/usr/local/bin/puppet", puppet)
	return stage{a, t, lab}
}

func onBothDrivers(t *testing.T, test func(t *testing.T, s stage)) {
	rig.UnderBothDrivers(t, func(t *testing.T, driver rig.Driver) { test(t, newStage(t, driver)) })
}

// puppets declares a puppet of each name.
func puppets(names ...string) (policy string) {
	for _, name := range names {
		policy += fmt.Sprintf("TASK %s IS COMMAND \"puppet\"\n", name)
	}
	return policy
}

// try runs a script inside a puppet, once that listens.
func (s stage) try(task, script string) (output string, err error) {
	result := s.Exec(testhost.Command{
		Args:  []string{"socat", "-t", "90", "-", "UNIX-CONNECT:/tmp/puppet." + task + ",retry=3000,interval=0.02"},
		Stdin: strings.NewReader("(set -e\n" + script + "\n) </dev/null; echo \"[$?]\"\n"),
	})
	output, succeeded := strings.CutSuffix(result.Stdout, "[0]\n")
	if !succeeded {
		return output, fmt.Errorf("in %s, %q printed %q", task, script, result.Stdout+result.Stderr)
	}
	return strings.TrimSpace(output), nil
}

// as is try for a script that has to succeed.
func (s stage) as(task, script string) string {
	s.t.Helper()
	output, err := s.try(task, script)
	if err != nil {
		s.t.Fatal(err)
	}
	return output
}

func (s stage) setPhase(task string, phase int) {
	s.t.Helper()
	s.as(task, fmt.Sprint("relctl notify phase ", phase))
}

// spawn leaves a script running inside a puppet.
func (s stage) spawn(task, script string) {
	s.t.Helper()
	// The script may end its task, so it is held until the puppet has answered.
	gate := "/tmp/gate." + rand.Text()
	s.as(task, "(set +e; until [ -e "+gate+" ]; do sleep 0.01; done; "+script+") >/dev/null 2>&1 &")
	s.Run("touch", gate) // A reboot that the script brings about may kill it.
}

// receive expects a puppet's next messages.
func (s stage) receive(task string, want ...string) {
	s.t.Helper()
	for _, message := range want {
		if got := s.as(task, "relctl recv --timeout 60s"); got != message {
			s.t.Fatalf("%s received %q, want %q", task, got, message)
		}
	}
}

func (s stage) waitAllRunning(names ...string) map[string]control.Task {
	s.t.Helper()
	tasks := map[string]control.Task{}
	s.WaitStatus(fmt.Sprint(names, " running"), func(status control.Status) bool {
		return !slices.ContainsFunc(names, func(name string) bool {
			tasks[name] = rig.TaskIn(status, name)
			return tasks[name].State != supervisor.TaskRunning
		})
	})
	return tasks
}

// waitError returns a task once its last error is of a type, and has a text.
func (s stage) waitError(name, errorType, detail string) control.Task {
	s.t.Helper()
	return s.WaitTask(name, "with an error of type "+errorType, func(task control.Task) bool {
		return task.LastError != nil && task.LastError.Type == errorType && strings.Contains(task.LastError.Detail, detail)
	})
}

func (s stage) waitWarning(name, text string) {
	s.t.Helper()
	s.WaitTask(name, "with the warning "+text, func(task control.Task) bool {
		return strings.Contains(strings.Join(task.Warnings, "\n"), text)
	})
}

// undisturbed checks that tasks still have their processes, and no error.
func (s stage) undisturbed(tasks ...control.Task) {
	s.t.Helper()
	status := s.Status()
	for _, was := range tasks {
		if now := rig.TaskIn(status, was.Name); now.PID != was.PID || now.Errors != was.Errors {
			s.t.Errorf("%s was disturbed: %+v with the error %+v; it was %+v", was.Name, now, now.LastError, was)
		}
	}
}

// logged lists what LOG actions have recorded.
func (s stage) logged() (texts []string) {
	s.t.Helper()
	for _, e := range s.Events("", "") {
		if e.Kind == supervisor.EntryLog {
			texts = append(texts, e.Text)
		}
	}
	return texts
}

// waitLogged returns the whole of logged, once it has a text.
func (s stage) waitLogged(text string) (texts []string) {
	s.t.Helper()
	testhost.Eventually(s.t, "LOG "+text, func() error {
		if texts = s.logged(); !slices.Contains(texts, text) {
			return fmt.Errorf("the history is\n%s", s.Run("relctl", "events").Stdout)
		}
		return nil
	})
	return texts
}

func (s stage) restartAgent() {
	s.t.Helper()
	s.MustRun("systemctl", "restart", "reld")
}

// hasSystemdDriver reports whether UNIT tasks work here.
func (s stage) hasSystemdDriver() bool { return s.Status().Driver == string(rig.Systemd) }

// addUnit installs NAME.service, which is a puppet with further settings.
func (s stage) addUnit(name string, settings ...string) {
	s.t.Helper()
	s.WriteFile("/etc/systemd/system/"+name+".service", fmt.Sprintf(
		"[Install]\nWantedBy=multi-user.target\n[Service]\nExecStart=/usr/local/bin/puppet %s\n%s\n", name, strings.Join(settings, "\n")))
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in\n%s", part, text)
		}
	}
}
