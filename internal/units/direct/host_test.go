package direct_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
	"rel/internal/units/direct"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/conformance"
	"rel/internal/units/internal/kernel"
)

func TestOnHost(t *testing.T) {
	if !testhost.RunInside(t) {
		return
	}
	t.Run("AgentMovesToAnotherCgroup", agentMovesToAnotherCgroup)
	t.Run("AgentsCgroupWasOnceKilled", agentsCgroupWasOnceKilled)
	t.Run("AllRecordsLost", allRecordsLost)
	t.Run("IsolateReachesLeftovers", isolateReachesLeftovers)
	t.Run("UserWithoutAccount", userWithoutAccount)
	t.Run("BadDisk", badDisk)
	t.Run("IdleTasksCostNothing", idleTasksCostNothing)
	t.Run("MemoryLimit", memoryLimit)
}

// Root without a cgroup is what an ordinary container has.
func TestConformanceWithoutCgroups(t *testing.T) {
	if !testhost.RunInside(t) {
		return
	}
	if _, err := cgroup.FindMount(); err != nil {
		conformance.Run(t, conformance.Subject{Open: openDriver, Privileged: true})
		return
	}
	runAgain(t, exec.CommandContext(t.Context(), "unshare", "--mount", "sh", "-c", `umount --lazy --all --types cgroup2 && exec "$@"`, "sh",
		os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$/^(User|ReusedPID|FullDisk|StartIsolated|Network)$"))
}

func groupOf(t *testing.T, pid int) cgroup.Group {
	t.Helper()
	mount, err := cgroup.FindMount()
	must(t, err)
	group, err := mount.GroupOf(pid)
	must(t, err)
	return group
}

// moveInto puts the test in a new cgroup until it ends.
func moveInto(t *testing.T, group cgroup.Group) {
	t.Helper()
	home := groupOf(t, os.Getpid())
	must(t, os.MkdirAll(string(group), 0o755))
	must(t, os.WriteFile(string(group)+"/cgroup.procs", []byte("0"), 0))
	t.Cleanup(func() {
		must(t, os.WriteFile(string(home)+"/cgroup.procs", []byte("0"), 0))
		must(t, group.Remove())
	})
}

func agentMovesToAnotherCgroup(t *testing.T) {
	home := groupOf(t, os.Getpid())
	b := newBench(t)
	want := b.start(b.attach(sleeper("a")))
	group := groupOf(t, want.PID)
	if _, below := home.ChildHolding(group); !below {
		t.Fatalf("the task is in %s, the agent in %s", group, home)
	}
	must(t, b.Close())
	moveInto(t, home.Child("elsewhere"))
	b.open()
	task := b.attach(sleeper("a"))
	if name, _ := b.Owner(want.PID); task.Status().Current != want || name != "a" {
		t.Fatalf("adopted %+v as %q, want %+v", task.Status(), name, want)
	}
	b.crash(task)
	if got := groupOf(t, b.start(task).PID); got != group {
		t.Errorf("the successor is in %s, want %s", got, group)
	}
}

func agentsCgroupWasOnceKilled(t *testing.T) {
	group := groupOf(t, os.Getpid()).Child("killed")
	must(t, os.Mkdir(string(group), 0o755))
	must(t, os.WriteFile(string(group)+"/cgroup.kill", []byte("1"), 0))
	moveInto(t, group)
	b := newBench(t)
	task := b.attach(shell("echo up; exec sleep 600"))
	b.start(task)
	b.awaitOutput(task, "up")
	if limitations := b.Limitations(); len(limitations) != 0 {
		t.Errorf("the limitations are %q", limitations)
	}
}

func userWithoutAccount(t *testing.T) {
	b := newBench(t)
	spec := shell(`echo $(id -u) $(id -G) $USER; exec sleep 600`)
	spec.User = "4242"
	task := b.attach(spec)
	b.start(task)
	b.awaitOutput(task, "4242 4242")
}

func allRecordsLost(t *testing.T) {
	b := newBench(t)
	restarted, abandoned := b.start(b.attach(sleeper("a"))), b.start(b.attach(sleeper("b")))
	group := groupOf(t, abandoned.PID)
	must(t, b.Close())
	must(t, errors.Join(os.RemoveAll(b.config.StateDir+"/direct"), os.RemoveAll(b.config.RuntimeDir)))
	b.open()
	b.start(b.attach(sleeper("a")))
	if alive(restarted.PID) {
		t.Error("two instances run")
	}
	must(t, b.Close())
	must(t, direct.ReleaseAll(t.Context(), b.config))
	if alive(abandoned.PID) || group.ID() != 0 {
		t.Error("ReleaseAll left a task, or its cgroup")
	}
}

func isolateReachesLeftovers(t *testing.T) {
	b := newBench(t)
	spec := shell("sleep 600 & echo up; exec sleep 600")
	task := b.attach(spec)
	pid := b.start(task).PID
	b.awaitOutput(task, "up")
	group := groupOf(t, pid)
	must(t, b.Close())
	must(t, unix.Kill(pid, unix.SIGKILL))
	b.eventually("it is dead", func() bool { return !alive(pid) })
	b.open()
	must(t, b.attach(spec).Isolate(t.Context(), true))
	b.eventually("its child is gone", func() bool { return !kernel.Populated(string(group)) })
}

func badDisk(t *testing.T) {
	state := publicDir(t)
	must(t, unix.Mount("tmpfs", state, "tmpfs", unix.MS_RDONLY, "size=1m"))
	t.Cleanup(func() { must(t, unix.Unmount(state, unix.MNT_DETACH)) })
	b := benchAt(t, state, publicDir(t))
	task := b.attach(shell("set -e; seq 300000; echo $INVOCATION_ID; exec sleep 600"))
	// It waits for the trim too, which would otherwise free space at any later moment.
	restart := func() {
		t.Helper()
		must(t, task.Kill(t.Context()))
		b.awaitOutput(task, string(b.start(task).ID))
		b.eventually("the output is capped", func() bool {
			var out strings.Builder
			must(t, task.Output(t.Context(), &out, 1<<30, false))
			return int64(out.Len()) <= b.config.OutputLimit
		})
	}
	restart()
	b.awaitWarning(task, "output is kept in memory only")
	b.awaitWarning(task, "read-only file system")

	must(t, unix.Mount("", state, "", unix.MS_REMOUNT, "size=4m"))
	restart()
	b.eventually("the warnings clear", func() bool { return len(task.Warnings()) == 0 })
	if err := os.WriteFile(state+"/filler", make([]byte, 4<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	b.awaitWarning(task, "is full")
	restart()
	b.awaitWarning(task, "output is kept in memory only: the disk of "+state)
}

func ownCounter(t *testing.T, file, name string) int {
	t.Helper()
	data, err := os.ReadFile("/proc/self/" + file)
	must(t, err)
	_, rest, _ := strings.Cut(string(data), name+":")
	count, err := strconv.Atoi(strings.Fields(rest)[0])
	must(t, err)
	return count
}

func idleTasksCostNothing(t *testing.T) {
	const tasks = 200
	b := newBench(t)
	for i := range tasks {
		b.start(b.attach(sleeper(fmt.Sprint("t", i))))
	}
	if threads := ownCounter(t, "status", "Threads"); threads > tasks/4 {
		t.Errorf("%d tasks take %d threads", tasks, threads)
	}
	wakeups := func() int64 {
		var usage unix.Rusage
		must(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return usage.Nvcsw
	}
	b.eventually("a second passes with no write and hardly a wake-up", func() bool {
		written, woken := ownCounter(t, "io", "wchar"), wakeups()
		time.Sleep(time.Second)
		// The runtime wakes its poller by writing 8 bytes.
		return wakeups()-woken < 20 && ownCounter(t, "io", "wchar")-written < 64
	})
}

func memoryLimit(t *testing.T) {
	b := newBench(t)
	spec := shell("head -c 200M /dev/zero | tail; exec sleep 600")
	spec.MemoryBytes = 16 << 20
	task := b.attach(spec)
	if controllers, _ := os.ReadFile(string(groupOf(t, os.Getpid())) + "/cgroup.controllers"); !strings.Contains(string(controllers), "memory") {
		b.awaitWarning(task, "MEMORY has no effect")
		t.Skip("there is no memory controller in cgroup v2 here, so only the warning was checked")
	}
	b.start(task)
	b.eventually("it ends", func() bool { return task.Status().Current.ID == "" })
	if ending := task.Status().Ended[0]; ending.Reason != units.OutOfMemory {
		t.Errorf("it ended as %+v", ending)
	}
}
