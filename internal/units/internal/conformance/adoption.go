package conformance

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"rel/internal/units"
)

func adoptsAfterRestart(f *fixture) {
	t, w := f.startNotifier("a")
	w.notify("READY=1")
	w.notify("WATCHDOG=1\nSTATUS=serving")
	t.awaitText("serving")
	before := t.awaitReady()

	t = f.reopen(t)
	if after := t.Status().Current; after != before || t.heartbeat() == 0 {
		f.Fatalf("%+v was adopted as %+v, heartbeat %v", before, after, t.heartbeat())
	}
	w.notify("STATUS=still here")
	t.awaitText("still here")
	t.start()
	t.wantCurrent(before)
	f.must(t.Stop(f.ctx()))
	f.wantGone(before.PID)
	t.awaitEnd(before.ID, units.Requested)
}

func adoptsAfterAgentIsKilled(f *fixture) {
	spec := f.sleeper("a")
	agent := f.handOver(orders{Spec: spec})
	agent.kill()
	f.open()
	t := f.attach(spec)
	t.wantCurrent(agent.started)
	t.awaitReady()
	f.must(syscall.Kill(agent.started.PID, syscall.SIGKILL))
	t.awaitEnd(agent.started.ID, units.Signalled, units.Vanished)
	t.start()
}

func diedMeanwhile(f *fixture) {
	spec := f.shell("a", `setsid sh -c 'echo $$ >child; exec sleep 600' & exec sleep 600`)
	agent := f.handOver(orders{Spec: spec})
	child := f.pidIn("child")
	agent.kill()
	f.must(syscall.Kill(agent.started.PID, syscall.SIGKILL))
	f.waitGone(agent.started.PID)

	f.open()
	t := f.attach(spec)
	t.awaitEnd(agent.started.ID, units.Signalled, units.Vanished)
	t = f.reopen(t) // an agent that dies before it has stored the news
	t.awaitEnd(agent.started.ID, units.Signalled, units.Vanished)
	if t.start().ID == agent.started.ID {
		f.Fatal("two instances have one ID")
	}
	if !f.subject.Privileged {
		// The last agent may have killed it. Without a cgroup, nothing shows
		// whose a process is once it has begun to exit.
		f.waitGone(child)
	}
	f.wantGone(child)
}

func reusedPID(f *fixture) {
	spec := f.sleeper("a")
	agent := f.handOver(orders{Spec: spec})
	agent.kill()
	pid := agent.started.PID
	f.must(syscall.Kill(pid, syscall.SIGKILL))
	f.startStranger(pid)

	f.open()
	t := f.attach(spec)
	t.awaitEnd(agent.started.ID, units.Signalled, units.Vanished)
	if name, ok := f.driver.Owner(pid); ok {
		f.Errorf("the stranger counts as part of %q", name)
	}
	f.must(t.Freeze(f.ctx(), true))
	f.must(t.Stop(f.ctx()))
	t.start()
	f.must(t.Kill(f.ctx()))
	f.must(t.Release(f.ctx()))
	f.never("the stranger was signalled", func() bool { return !alive(pid) || procField(pid, "State")[0] == 'T' })
}

// startStranger gives pid to a process as like a task as can be.
func (f *fixture) startStranger(pid int) {
	f.Helper()
	// A test host's own /proc/sys is read-only. This file is of its PID namespace.
	proc := f.path("proc")
	f.must(os.Mkdir(proc, 0o755))
	f.must(unix.Mount("proc", proc, "proc", 0, ""))
	defer func() { f.must(unix.Unmount(proc, unix.MNT_DETACH)) }()
	f.eventually(fmt.Sprint("a stranger has PID ", pid), func() bool {
		stranger := exec.Command("sleep", "600")
		stranger.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		f.must(os.WriteFile(proc+"/sys/kernel/ns_last_pid", []byte(strconv.Itoa(pid-1)), 0))
		f.must(stranger.Start())
		end := func() {
			_ = stranger.Process.Kill()
			_ = stranger.Wait()
		}
		if stranger.Process.Pid != pid {
			end()
			return false
		}
		f.Cleanup(end)
		return true
	})
}

func fullDisk(f *fixture) {
	f.close()
	state := f.path("state")
	f.must(os.MkdirAll(state, 0o755))
	f.must(unix.Mount("tmpfs", state, "tmpfs", 0, "size=256k"))
	f.Cleanup(func() {
		f.releaseAll()
		f.specs = nil
		f.must(unix.Unmount(state, unix.MNT_DETACH))
	})
	f.open()
	old := f.attach(f.sleeper("old"))
	instance := old.start()
	if err := os.WriteFile(state+"/filler", make([]byte, 1<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		f.Fatalf("filling the disk gave %v", err)
	}

	f.must(syscall.Kill(instance.PID, syscall.SIGKILL))
	old.awaitEnd(instance.ID, units.Signalled)
	instance = old.start()
	young := f.attach(f.shell("young", "set -e; echo output; echo >up; exec sleep 600"))
	youngInstance := young.start()
	f.line("up")
	f.reopen(old).wantCurrent(instance)
	f.attach(young.spec).wantCurrent(youngInstance)
}
