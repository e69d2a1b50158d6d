package direct

import (
	"context"
	"slices"

	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/proc"
)

// watch makes a process the main one. A child that it replaces is still reaped.
func (t *task) watch(main *proc.Process) {
	if t.main != nil && t.main != t.child {
		t.main.Close()
	}
	t.main, t.Last.Main = main, main.Identity
	go func() {
		defer main.Close()
		if main.Wait(context.Background()) != nil {
			return
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.settle()
		main.Reap()
	}()
}

// settle records the end of the main process, if it has ended.
func (t *task) settle() {
	if t.main == nil || !t.main.Exited() {
		return
	}
	// Its last words may have been MAINPID=.
	if t.receive(backlog); !t.main.Exited() {
		return
	}
	// Until it is reaped, its PID vouches for its session. Stop has a grace period to honour.
	if !t.Last.Stopping {
		if err := t.members.Kill(); err != nil {
			t.driver.Logger.Warn("cannot kill what is left of a task", "task", t.name, "error", err)
		}
	}
	ending := t.explain(t.main.Reap())
	t.main = nil
	t.recordEnd(ending)
	close(t.ended)
}

func (t *task) explain(status unix.WaitStatus, known bool) (ending units.Ending) {
	switch {
	case !known:
		ending.Reason = units.Vanished
	case status.Signaled():
		ending.Reason, ending.Signal = units.Signalled, status.Signal()
		if status.CoreDump() {
			ending.Detail = "core dumped"
		}
	default:
		ending.Reason, ending.Code = units.Exited, status.ExitStatus()
	}
	mayBeKilled := !known || ending.Signal == unix.SIGKILL
	switch {
	case t.Last.Stopping:
		ending.Reason = units.Requested
	case mayBeKilled && t.Last.Cgroup != "" && t.Last.Cgroup.OOMKilled():
		ending.Reason = units.OutOfMemory
	case mayBeKilled && t.Last.Exclusive && t.driver.lease.Lapsed(t.name):
		ending.Reason = units.LeaseLapsed
	}
	return ending
}

func (t *task) recordEnd(ending units.Ending) {
	ending.ID, ending.PID = t.Last.ID, t.Last.Main.PID
	// Views share the old slice.
	t.Ended = slices.Concat(t.Ended[max(len(t.Ended)+1-units.MaxEnded, 0):], []units.Ending{ending})
	t.Last.Live, t.heartbeat = false, 0
	t.commit(durable)
	if !t.Last.Stopping {
		t.unguardGroup()
	}
}
