// Package rig drives ReL on test hosts as an operator would: through the
// package, the policy directory and relctl.
package rig

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// Driver is a value of reld's --driver.
type Driver string

// The drivers.
const (
	Systemd Driver = "systemd"
	Direct  Driver = "direct"
)

// Agent is a test host with ReL installed.
type Agent struct {
	*testhost.Host
	t testing.TB
}

// Install installs the package on a host, with further options for reld.
func Install(t testing.TB, h *testhost.Host, driver Driver, options ...string) *Agent {
	t.Helper()
	h.WriteFile("/etc/default/rel", fmt.Sprintf("RELD_OPTIONS=\"--driver %s %s\"\n", driver, strings.Join(options, " ")))
	h.Install()
	return &Agent{h, t}
}

// Alone is a lone host, alpha, in a lab of its own.
func Alone(t testing.TB, driver Driver) *Agent {
	t.Helper()
	return Install(t, testhost.NewLab(t).Boot("alpha"), driver)
}

// UnderBothDrivers runs a test once for each driver, in parallel with others.
func UnderBothDrivers(t *testing.T, test func(t *testing.T, driver Driver)) {
	t.Parallel()
	for _, driver := range []Driver{Systemd, Direct} {
		t.Run(string(driver), func(t *testing.T) {
			t.Parallel()
			test(t, driver)
		})
	}
}

// Relctl runs a command that has to succeed.
func (a *Agent) Relctl(args ...string) string {
	a.t.Helper()
	return a.MustRun(append([]string{"relctl"}, args...)...)
}

// SetPolicy replaces /etc/rel.d/test.ariel, and returns once it is in force.
func (a *Agent) SetPolicy(policy string) {
	a.t.Helper()
	a.WriteFile("/etc/rel.d/test.ariel", policy)
	a.Relctl("reload")
}

// TryStatus may be called from any goroutine.
func (a *Agent) TryStatus() (status control.Status, err error) {
	result := a.Run("relctl", "status", "--json")
	if result.Err != nil {
		return status, result.Err
	}
	return status, json.Unmarshal([]byte(result.Stdout), &status)
}

// Status waits for the agent to answer.
func (a *Agent) Status() control.Status {
	a.t.Helper()
	return a.WaitStatus("an answer", func(control.Status) bool { return true })
}

// WaitStatus returns the first status that satisfies a condition.
func (a *Agent) WaitStatus(what string, satisfied func(control.Status) bool) (status control.Status) {
	a.t.Helper()
	testhost.Eventually(a.t, what+" on "+a.Name, func() (err error) {
		if status, err = a.TryStatus(); err == nil && !satisfied(status) {
			err = fmt.Errorf("status is %+v", status)
		}
		return err
	})
	return status
}

// TaskIn finds a task in a status, or gives the zero Task.
func TaskIn(status control.Status, name string) control.Task {
	if i := slices.IndexFunc(status.Tasks, func(task control.Task) bool { return task.Name == name }); i >= 0 {
		return status.Tasks[i]
	}
	return control.Task{}
}

// HasProblem reports whether a status has a problem with that code and text.
func HasProblem(status control.Status, code control.ProblemCode, text string) bool {
	return slices.ContainsFunc(status.Problems, func(p control.Problem) bool { return p.Code == code && strings.Contains(p.Message, text) })
}

// Task is a task as it is now.
func (a *Agent) Task(name string) control.Task {
	a.t.Helper()
	return TaskIn(a.Status(), name)
}

// WaitTask returns a task once it satisfies a condition.
func (a *Agent) WaitTask(name, what string, satisfied func(control.Task) bool) control.Task {
	a.t.Helper()
	return TaskIn(a.WaitStatus(name+" "+what, func(s control.Status) bool { return satisfied(TaskIn(s, name)) }), name)
}

// WaitState returns a task once it is in a state.
func (a *Agent) WaitState(name string, state supervisor.TaskState) control.Task {
	a.t.Helper()
	return a.WaitTask(name, string(state), func(task control.Task) bool { return task.State == state })
}

// WaitRunning returns a task once it runs.
func (a *Agent) WaitRunning(name string) control.Task {
	a.t.Helper()
	return a.WaitState(name, supervisor.TaskRunning)
}

// WaitSuccessor returns a task once it runs with another PID than it had.
func (a *Agent) WaitSuccessor(old control.Task) control.Task {
	a.t.Helper()
	return a.WaitTask(old.Name, "running anew", func(task control.Task) bool {
		return task.State == supervisor.TaskRunning && task.PID != old.PID
	})
}

// Signal sends a signal, such as "KILL", to a process of the host.
func (a *Agent) Signal(pid int, signal string) {
	a.t.Helper()
	if pid <= 1 {
		a.t.Fatalf("refusing to signal pid %d", pid)
	}
	a.MustRun("kill", "-"+signal, strconv.Itoa(pid))
}

// Crash kills a task's main process once it runs, and returns the task as it was.
func (a *Agent) Crash(name string) control.Task {
	a.t.Helper()
	task := a.WaitRunning(name)
	a.Signal(task.PID, "KILL")
	return task
}

// TryEvents gives the whole history. It may be called from any goroutine.
func (a *Agent) TryEvents() (events []control.Event, err error) {
	result := a.Run("relctl", "events", "--json", "-n", "1000000")
	for decoder := json.NewDecoder(strings.NewReader(result.Stdout)); result.Err == nil && decoder.More(); {
		events = append(events, control.Event{})
		result.Err = decoder.Decode(&events[len(events)-1])
	}
	return events, result.Err
}

// Events lists the entries about an entity, or about any if it is empty, whose text has a part.
func (a *Agent) Events(about, text string) (events []control.Event) {
	a.t.Helper()
	testhost.Eventually(a.t, "the history of "+a.Name, func() (err error) {
		events, err = a.TryEvents()
		return err
	})
	return slices.DeleteFunc(events, func(e control.Event) bool {
		return about != "" && e.About.Name != about || !strings.Contains(e.Text, text)
	})
}

// WaitEvent returns the first entry that Events would list, once there is one.
func (a *Agent) WaitEvent(about, text string) (event control.Event) {
	a.t.Helper()
	testhost.Eventually(a.t, fmt.Sprintf("an event %q about %q on %s", text, about, a.Name), func() error {
		if found := a.Events(about, text); len(found) > 0 {
			event = found[0]
			return nil
		}
		return fmt.Errorf("the history is\n%s", a.Run("relctl", "events", "-n", "60").Stdout)
	})
	return event
}
