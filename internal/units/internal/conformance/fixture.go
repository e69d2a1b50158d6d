package conformance

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rel/internal/units"
)

const (
	// patience bounds the wait for something that must happen.
	patience = 30 * time.Second
	// quiet is how long a test watches for something that must not.
	quiet = 300 * time.Millisecond
)

// fixture is a driver with directories of its own.
type fixture struct {
	*testing.T
	subject Subject
	dir     string
	driver  units.Driver
	// specs holds every task that must be released at the end.
	specs map[string]units.Spec
}

func newFixture(t *testing.T, subject Subject) *fixture {
	t.Helper()
	// Not t.TempDir: sockets need a short path, and other users need to reach it.
	dir, err := os.MkdirTemp("", "rel")
	f := &fixture{T: t, subject: subject, dir: dir, specs: map[string]units.Spec{}}
	f.must(err)
	f.must(os.Chmod(dir, 0o755))
	t.Cleanup(func() { f.must(os.RemoveAll(dir)) })
	f.open()
	t.Cleanup(f.releaseAll)
	return f
}

func (f *fixture) releaseAll() {
	if f.driver == nil {
		f.open()
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for _, spec := range f.specs {
		task, err := f.driver.Attach(ctx, spec)
		if err == nil {
			err = task.Release(ctx)
		}
		if err != nil {
			f.Errorf("cannot release %q: %v", spec.Name, err)
		}
	}
	f.must(f.driver.Lease().Extend(ctx, 0))
	f.close()
}

func (f *fixture) open() {
	f.Helper()
	driver, err := f.subject.Open(f.path("state"), f.path("run"))
	f.must(err)
	f.driver = driver
}

func (f *fixture) close() {
	f.Helper()
	f.must(f.driver.Close())
	f.driver = nil
}

// reopen is a planned restart of the agent.
func (f *fixture) reopen(t *task) *task {
	f.Helper()
	f.close()
	f.open()
	return f.attach(t.spec)
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fixture) ctx() context.Context {
	ctx, cancel := context.WithTimeout(f.Context(), patience)
	f.Cleanup(cancel)
	return ctx
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// eventually polls for a condition that the driver does not announce.
func (f *fixture) eventually(what string, holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (f *fixture) never(what string, holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(quiet); time.Now().Before(deadline); time.Sleep(quiet / 10) {
		if holds() {
			f.Fatal(what)
		}
	}
}

// line waits for a task to write a whole line to a file.
func (f *fixture) line(name string) string {
	f.Helper()
	var data []byte
	f.eventually(name+" is written", func() bool {
		data, _ = os.ReadFile(f.path(name))
		return bytes.HasSuffix(data, []byte("\n"))
	})
	return strings.TrimSpace(string(data))
}

func (f *fixture) pidIn(name string) int {
	f.Helper()
	pid, err := strconv.Atoi(f.line(name))
	f.must(err)
	return pid
}

// shell describes a task that runs a script in the fixture's directory.
func (f *fixture) shell(name, script string) units.Spec {
	return units.Spec{Name: name + "-" + filepath.Base(f.dir), Command: []string{"/bin/sh", "-c", script}, Directory: f.dir}
}

func (f *fixture) sleeper(name string) units.Spec { return f.shell(name, "exec sleep 600") }

func (f *fixture) attach(spec units.Spec) *task {
	f.Helper()
	attached, err := f.driver.Attach(f.ctx(), spec)
	f.must(err)
	f.specs[spec.Name] = spec
	return &task{Task: attached, f: f, spec: spec}
}

func (f *fixture) wantGone(pids ...int) {
	f.Helper()
	if i := slices.IndexFunc(pids, alive); i >= 0 {
		f.Fatalf("process %d is still there", pids[i])
	}
}

func (f *fixture) waitGone(pid int) {
	f.Helper()
	f.eventually(fmt.Sprintf("process %d is gone", pid), func() bool { return !alive(pid) })
}

func alive(pid int) bool {
	state := procField(pid, "State")
	return state != "" && state[0] != 'Z' && state[0] != 'X'
}

func procField(pid int, name string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// task adds to units.Task the calls that end the test when they fail.
type task struct {
	units.Task
	f    *fixture
	spec units.Spec
}

func (t *task) startWith(options units.StartOptions) units.InstanceID {
	t.f.Helper()
	id, err := t.Start(t.f.ctx(), options)
	t.f.must(err)
	status := t.Status()
	if _, ended := endingOf(status, id); id == "" || status.Current.ID != id && !ended {
		t.f.Fatalf("Start returned %q, which Status does not show: %+v", id, status)
	}
	return id
}

// start starts an instance that is meant to stay.
func (t *task) start() units.Instance {
	t.f.Helper()
	id := t.startWith(units.StartOptions{})
	status := t.Status()
	if status.Current.ID != id || status.Current.PID <= 0 {
		t.f.Fatalf("instance %s is not running: %+v", id, status)
	}
	return status.Current
}

// await looks at Status only when Changed says so, which tests Changed too.
func (t *task) await(what string, holds func(units.Status) bool) units.Status {
	t.f.Helper()
	timeout := time.After(patience)
	for {
		status := t.Status()
		if holds(status) {
			return status
		}
		select {
		case <-t.Changed():
		case <-timeout:
			t.f.Fatalf("gave up waiting until %s; status is %+v", what, t.Status())
		}
	}
}

func (t *task) awaitReady() units.Instance {
	t.f.Helper()
	return t.await("it is ready", func(s units.Status) bool { return s.Current.Ready }).Current
}

func (t *task) awaitText(text string) units.Instance {
	t.f.Helper()
	return t.await("it says "+text, func(s units.Status) bool { return s.Current.Text == text }).Current
}

// awaitEnd waits for an instance to end, for one of the given reasons.
func (t *task) awaitEnd(id units.InstanceID, reasons ...units.Reason) units.Ending {
	t.f.Helper()
	status := t.await("it ends", func(s units.Status) bool {
		_, ended := endingOf(s, id)
		return ended
	})
	ending, _ := endingOf(status, id)
	if status.Current.ID == id || !slices.Contains(reasons, ending.Reason) {
		t.f.Fatalf("want %s ended for a reason in %v; status is %+v", id, reasons, status)
	}
	return ending
}

func (t *task) wantCurrent(want units.Instance) {
	t.f.Helper()
	if status := t.Status(); status.Current.ID != want.ID || status.Current.PID != want.PID || !alive(want.PID) {
		t.f.Fatalf("want %+v still running; status is %+v", want, status)
	}
}

func endingOf(status units.Status, id units.InstanceID) (units.Ending, bool) {
	for _, ending := range status.Ended {
		if ending.ID == id {
			return ending, true
		}
	}
	return units.Ending{}, false
}
