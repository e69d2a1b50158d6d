package systemd

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
)

// rig is a driver inside a test host.
type rig struct {
	*testing.T
	units.Driver
	config Config
}

// inside runs the cases one after another, in one fresh host.
func inside(t *testing.T, cases map[string]func(*rig)) {
	t.Helper()
	t.Parallel()
	if !testhost.RunInside(t, quickenReloads) {
		return
	}
	for name, run := range cases {
		t.Run(name, func(t *testing.T) {
			r := &rig{T: t, config: Config{StateDir: "/var/lib/rig/" + name, RuntimeDir: "/run/rig 100%/" + name}}
			r.open()
			t.Cleanup(func() { must(t, r.Close()) })
			run(r)
		})
	}
}

func (r *rig) open() {
	r.Helper()
	var err error
	r.Driver, err = Open(r.ctx(), r.config)
	must(r, err)
}

func (r *rig) ctx() context.Context {
	ctx, cancel := context.WithTimeout(r.Context(), testhost.Patience/2)
	r.Cleanup(cancel)
	return ctx
}

func (r *rig) sh(script string) string {
	r.Helper()
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		r.Fatalf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (r *rig) waitFor(script string) {
	r.Helper()
	testhost.Eventually(r, script, func() error { return exec.Command("sh", "-ec", script).Run() })
}

func (r *rig) want(script, want string) {
	r.Helper()
	if got := r.sh(script); got != want {
		r.Fatalf("%s gave %q, want %q", script, got, want)
	}
}

func (r *rig) wantProperty(unit, name, want string) {
	r.Helper()
	r.want("systemctl show --value -p "+name+" "+unit, want)
}

func (r *rig) mainPID(unit string) int {
	r.Helper()
	pid, err := strconv.Atoi(r.sh("systemctl show --value -p MainPID " + unit))
	must(r, err)
	return pid
}

func (r *rig) lastReload() string { return r.sh("systemctl show -p UnitsLoadTimestampMonotonic") }

func (r *rig) write(name, text string) {
	r.Helper()
	_, err := writeFile(filepath.Join(lastingUnits, name), []byte(text), 0o644, false)
	must(r, err)
}

// service writes a unit, and returns a task for it.
func (r *rig) service(name string, lines ...string) units.Spec {
	r.write(name+".service", "[Service]\n"+strings.Join(lines, "\n")+"\n")
	return units.Spec{Name: name, Unit: name}
}

const sleeps = "ExecStart=sleep 600"

func (r *rig) attach(spec units.Spec) units.Task {
	r.Helper()
	task, err := r.Attach(r.ctx(), spec)
	must(r, err)
	return task
}

func (r *rig) await(task units.Task, holds func(units.Status) bool) units.Status {
	r.Helper()
	for ctx := r.ctx(); ; {
		if status := task.Status(); holds(status) {
			return status
		}
		select {
		case <-task.Changed():
		case <-ctx.Done():
			r.Fatalf("gave up waiting; status is %+v", task.Status())
		}
	}
}

func (r *rig) ready(task units.Task) units.Instance {
	r.Helper()
	return r.await(task, func(s units.Status) bool { return s.Current.Ready }).Current
}

func (r *rig) start(task units.Task) units.Instance {
	r.Helper()
	_, err := task.Start(r.ctx(), units.StartOptions{})
	must(r, err)
	return r.ready(task)
}

func (r *rig) wantEnd(task units.Task, id units.InstanceID, reason units.Reason) units.Ending {
	r.Helper()
	status := r.await(task, func(s units.Status) bool { return len(s.Ended) > 0 && s.Ended[len(s.Ended)-1].ID == id })
	ending := status.Ended[len(status.Ended)-1]
	if ending.Reason != reason {
		r.Fatalf("it ended as %+v, want reason %d", ending, reason)
	}
	return ending
}

func (r *rig) crash(task units.Task) {
	r.Helper()
	instance := task.Status().Current
	if instance.PID == 0 {
		r.Fatal("nothing is running")
	}
	must(r, syscall.Kill(instance.PID, syscall.SIGKILL))
	if ending := r.wantEnd(task, instance.ID, units.Signalled); ending.Signal != syscall.SIGKILL || ending.PID != instance.PID {
		r.Fatalf("%+v ended as %+v", instance, ending)
	}
}

func (r *rig) wantError(err error, text string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		r.Fatalf("got error %v, want one with %q", err, text)
	}
}

func (r *rig) wantRefusal(task units.Task, text string) {
	r.Helper()
	_, err := task.Start(r.ctx(), units.StartOptions{})
	r.wantError(err, text)
}

func exists(pid int) bool {
	_, err := os.Stat(fmt.Sprint("/proc/", pid))
	return err == nil
}
