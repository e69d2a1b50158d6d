package direct_test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/units"
	"rel/internal/units/direct"
)

const patience = 30 * time.Second

// bench is a driver whose tasks are released when the test ends.
type bench struct {
	testing.TB
	units.Driver
	config direct.Config
}

func newBench(t testing.TB) *bench {
	t.Helper()
	dir := publicDir(t)
	return benchAt(t, dir+"/state", dir+"/run")
}

func benchAt(t testing.TB, stateDir, runtimeDir string) *bench {
	t.Helper()
	b := &bench{TB: t, config: direct.Config{StateDir: stateDir, RuntimeDir: runtimeDir, GracePeriod: time.Second, OutputLimit: 256 << 10}}
	b.open()
	t.Cleanup(func() {
		must(t, b.Close())
		must(t, direct.ReleaseAll(context.Background(), b.config))
	})
	return b
}

func (b *bench) open() {
	b.Helper()
	var err error
	b.Driver, err = direct.Open(b.config)
	must(b, err)
}

func shell(script string) units.Spec {
	return units.Spec{Name: "a", Command: []string{"sh", "-c", script}}
}

func sleeper(name string) units.Spec {
	return units.Spec{Name: name, Command: []string{"sleep", "600"}}
}

func (b *bench) attach(spec units.Spec) units.Task {
	b.Helper()
	task, err := b.Attach(b.Context(), spec)
	must(b, err)
	return task
}

func (b *bench) start(task units.Task) units.Instance {
	b.Helper()
	_, err := task.Start(b.Context(), units.StartOptions{})
	must(b, err)
	return task.Status().Current
}

func (b *bench) crash(task units.Task) {
	b.Helper()
	pid := task.Status().Current.PID
	if pid == 0 {
		b.Fatalf("the task is not running: %+v", task.Status())
	}
	must(b, syscall.Kill(pid, syscall.SIGKILL))
	for task.Status().Current.ID != "" {
		<-task.Changed()
	}
}

func (b *bench) eventually(what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (b *bench) awaitOutput(task units.Task, last string) {
	b.Helper()
	b.eventually("the output ends with "+last, func() bool {
		var out strings.Builder
		must(b, task.Output(b.Context(), &out, 1, false))
		return out.String() == last+"\n"
	})
}

func (b *bench) awaitWarning(task units.Task, text string) {
	b.Helper()
	b.eventually("a warning says "+text, func() bool { return strings.Contains(strings.Join(task.Warnings(), "\n"), text) })
}

// only returns the one file that matches a pattern.
func (b *bench) only(pattern string) string {
	b.Helper()
	paths, _ := filepath.Glob(pattern)
	if len(paths) != 1 {
		b.Fatalf("%s matches %q", pattern, paths)
	}
	return paths[0]
}

// editRecord changes both copies of the record of a lone task.
func (b *bench) editRecord(pattern, replacement string) {
	b.Helper()
	for _, dir := range []string{b.config.StateDir, b.config.RuntimeDir} {
		path := b.only(dir + "/direct/tasks/*")
		data, err := os.ReadFile(path)
		must(b, err)
		must(b, os.WriteFile(path, regexp.MustCompile(pattern).ReplaceAll(data, []byte(replacement)), 0o600))
	}
}

func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !bytes.Contains(stat, []byte(") Z "))
}

func wantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one that says %q", err, text)
	}
}

func TestBadSpecs(t *testing.T) {
	b := newBench(t)
	for want, spec := range map[string]units.Spec{
		`cannot manage web: it is the unit "nginx.service"`: {Name: "web", Unit: "nginx.service"},
		"give it a COMMAND": {Name: "web"},
		"use /30":           {Name: "web", Command: []string{"true"}, Network: netip.MustParsePrefix("10.90.0.2/32")},
	} {
		_, err := b.Attach(t.Context(), spec)
		wantError(t, err, want)
	}
	for want, spec := range map[string]units.Spec{
		`cannot start web: there is no program "absent"`: {Command: []string{"absent"}},
		`no program "true" in /nowhere`:                  {Command: []string{"true"}, Env: []string{"PATH=/nowhere"}},
		"exec /etc/passwd: permission denied":            {Command: []string{"/etc/passwd"}},
		"DIRECTORY /nowhere is not a directory":          {Command: []string{"true"}, Directory: "/nowhere"},
		`USER "absent" is unknown`:                       {Command: []string{"true"}, User: "absent"},
		"write NAME=VALUE":                               {Command: []string{"true"}, Env: []string{"NAME"}},
	} {
		spec.Name = "web"
		_, err := b.attach(spec).Start(t.Context(), units.StartOptions{})
		wantError(t, err, want)
	}
}

func TestWhatIsLostWithoutRoot(t *testing.T) {
	if !runUnprivileged(t) {
		return
	}
	b := newBench(t)
	spec := sleeper("a")
	spec.MemoryBytes, spec.CPUPercent = 64<<20, 50
	task := b.attach(spec)
	_, err := task.Start(t.Context(), units.StartOptions{Isolated: true})
	wantError(t, err, "CAP_SYS_ADMIN")
	b.start(task)
	wantError(t, task.Isolate(t.Context(), true), "cannot isolate a")
	must(t, task.Isolate(t.Context(), false))
	limitations := strings.Join(b.Limitations(), "\n")
	if !strings.Contains(limitations, "not root") {
		t.Errorf("the limitations are %q", limitations)
	}
	if strings.Contains(limitations, "no cgroup") { // A desktop session has a delegated one.
		b.awaitWarning(task, "MEMORY has no effect")
		b.awaitWarning(task, "CPU has no effect")
	}
}

func TestAgentsDoNotCollide(t *testing.T) {
	one, other := newBench(t), newBench(t)
	doomed, spared := one.start(one.attach(sleeper("a"))), other.start(other.attach(sleeper("a")))
	if _, ok := one.Owner(spared.PID); ok {
		t.Error("one agent claims the other's task")
	}
	must(t, one.Close())
	must(t, direct.ReleaseAll(t.Context(), one.config))
	if alive(doomed.PID) || !alive(spared.PID) {
		t.Errorf("after ReleaseAll, alive: its own task %v, the other's %v", alive(doomed.PID), alive(spared.PID))
	}
}

func TestEitherCopyOfTheRecordWillDo(t *testing.T) {
	b := newBench(t)
	want := b.start(b.attach(sleeper("a")))
	for _, lose := range []func() error{
		func() error {
			return os.WriteFile(b.only(b.config.StateDir+"/direct/tasks/*"), []byte(`{"form`), 0o600)
		},
		func() error { return os.RemoveAll(b.config.RuntimeDir) },
	} {
		must(t, b.Close())
		must(t, lose())
		b.open()
		task := b.attach(sleeper("a"))
		if got := task.Status().Current; got != want {
			t.Fatalf("adopted %+v, want %+v", got, want)
		}
		b.crash(task)
		want = b.start(task)
	}
}

func TestRecordOfAnotherBootOrVersion(t *testing.T) {
	b := newBench(t)
	stranger := b.start(b.attach(sleeper("a")))
	t.Cleanup(func() { _ = syscall.Kill(stranger.PID, syscall.SIGKILL) })
	must(t, b.Close())
	b.editRecord(`"format":1`, `"format":2`)
	b.open()
	_, err := b.Attach(t.Context(), sleeper("a"))
	wantError(t, err, "has format 2")

	b.editRecord(`"format":2`, `"format":1`)
	b.editRecord(`"boot":"`, `"boot":"earlier`)
	status := b.attach(sleeper("a")).Status()
	if status.Current.ID != "" || len(status.Ended) != 1 || status.Ended[0].Reason != units.Vanished {
		t.Errorf("a process of this boot was taken for one of the last: %+v", status)
	}
}

func TestLostReadinessIsPointedOut(t *testing.T) {
	b := newBench(t)
	spec := sleeper("a")
	spec.Notify = true
	b.start(b.attach(spec))
	must(t, b.Close())
	b.open()
	b.awaitWarning(b.attach(spec), "READY=1")
}

func TestExclusiveChangesWhileRunning(t *testing.T) {
	b := newBench(t)
	exclusive := func(name string) units.Spec {
		spec := sleeper(name)
		spec.Exclusive = true
		return spec
	}
	must(t, b.Lease().Extend(t.Context(), units.Forever))
	joins, leaves := b.attach(sleeper("joins")), b.attach(exclusive("leaves"))
	b.start(joins)
	spared := b.start(leaves)
	must(t, joins.Update(t.Context(), exclusive("joins")))
	must(t, leaves.Update(t.Context(), sleeper("leaves")))
	must(t, b.Lease().Extend(t.Context(), 0))
	b.eventually("the exclusive one ends", func() bool { return joins.Status().Current.ID == "" })
	if ending := joins.Status().Ended[0]; ending.Reason != units.LeaseLapsed || !alive(spared.PID) {
		t.Errorf("one ended as %+v, and the other is %+v", ending, leaves.Status())
	}
}

func TestOutputStaysCappedWhenItsFileIsDeleted(t *testing.T) {
	b := newBench(t)
	spec := shell(`trap 'seq 300000; echo done' USR1; echo up; while :; do sleep 0.02; done`)
	task := b.attach(spec)
	instance := b.start(task)
	b.awaitOutput(task, "up")
	must(t, os.Remove(b.only(b.config.StateDir+"/direct/output/*")))
	must(t, b.Close())
	b.open()
	task = b.attach(spec)
	b.awaitWarning(task, "was deleted")

	must(t, syscall.Kill(instance.PID, syscall.SIGUSR1))
	b.awaitOutput(task, "done")
	b.eventually("it is trimmed", func() bool {
		var file syscall.Stat_t
		must(t, syscall.Stat(fmt.Sprintf("/proc/%d/fd/1", instance.PID), &file))
		return file.Blocks*512 <= b.config.OutputLimit+64<<10
	})
	b.crash(task)
	b.start(task)
	b.awaitOutput(task, "up")
	if warnings := task.Warnings(); len(warnings) != 0 {
		t.Errorf("after a new start the warnings are %q", warnings)
	}
}
