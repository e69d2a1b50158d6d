package world

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Ailment is what is wrong with every instance of a task, until it is mended.
type Ailment struct {
	CrashLoop      bool
	StartFails     bool
	ProbeFails     bool
	IsolationFails bool
	// StartTime is how long an instance takes to get ready.
	StartTime time.Duration
}

var crash = supervisor.Ended{How: supervisor.EndedByFault, Type: rcode.CrashError, Detail: "exited with status 1"}

func (w *World) withProcess(task *supervisor.Task, do func(*unit)) error {
	u := w.live(task)
	if task.Spec.PerRequest {
		return fmt.Errorf("%s has no process: it is run for each request, and requests are not simulated", task.Name)
	}
	if u == nil {
		state, _ := w.State.Condition(task, w.Now)
		return fmt.Errorf("%s has no process: its state is %s", task.Name, state)
	}
	do(u)
	return nil
}

// Crash ends a task's process.
func (w *World) Crash(task *supervisor.Task) error {
	return w.withProcess(task, func(u *unit) { u.end(crash) })
}

// ExhaustMemory has the kernel kill a task's process.
func (w *World) ExhaustMemory(task *supervisor.Task) error {
	return w.withProcess(task, func(u *unit) {
		u.end(supervisor.Ended{How: supervisor.EndedByFault, Type: rcode.OOMError, Detail: "killed by the kernel for lack of memory"})
	})
}

// Hang makes a task's process answer nothing, not even a request to stop.
func (w *World) Hang(task *supervisor.Task) error {
	return w.withProcess(task, func(u *unit) { u.hung = true })
}

// Mend cures a task of its ailments, and its process of a hang.
func (w *World) Mend(task *supervisor.Task) {
	delete(w.Ailments, task.Name)
	if u := w.live(task); u != nil {
		u.hung = false
	}
}

// SetPhase has a task declare its phase.
func (w *World) SetPhase(task *supervisor.Task, phase int64) error {
	return w.withProcess(task, func(u *unit) {
		w.post(w.Host(task.Node), supervisor.PhaseSet{Task: task.Name, Instance: u.id, Phase: phase})
	})
}

// RaiseError has a task report an error of its own.
func (w *World) RaiseError(task *supervisor.Task, errorType rcode.ErrorType) error {
	return w.withProcess(task, func(u *unit) {
		w.post(w.Host(task.Node), supervisor.Detected{Task: task.Name, Instance: u.id, Type: errorType})
	})
}

// StopOutside stops a task as `systemctl stop` would.
func (w *World) StopOutside(task *supervisor.Task) error {
	return w.withProcess(task, func(u *unit) { u.end(supervisor.Ended{How: supervisor.EndedOutside}) })
}

// StartOutside starts a task as `systemctl start` would.
func (w *World) StartOutside(task *supervisor.Task) error {
	h := w.Host(task.Node)
	if h == nil || !h.On {
		return fmt.Errorf("node %s is not on", task.Node)
	}
	if u := h.unit(task.Name); u.exclusive {
		return fmt.Errorf("%s is exclusive, so only ReL can start it", task.Name)
	} else if u.id == "" {
		w.spawn(u, task.Name, false)
	}
	return nil
}

// Lose cuts a host's power until it is restored.
func (w *World) Lose(h *Host) {
	h.Lost = true
	w.powerOff(h, false)
}

// Unplug cuts a host off from the others. A lone host does not notice.
func (w *World) Unplug(h *Host) {
	h.CutOff = len(w.Hosts) > 1
	w.rewire()
}

// Restore plugs a host in, and has it up at once.
func (w *World) Restore(h *Host) {
	h.Lost, h.CutOff = false, false
	if !h.On {
		w.boot(h)
	}
	w.rewire()
}

func (w *World) withAgent(h *Host, do func()) error {
	if !h.On || h.leaving {
		return fmt.Errorf("node %s is not on", h.Name)
	}
	do()
	return nil
}

// ShutDown takes a host down in good order, and boots it again if returning.
func (w *World) ShutDown(h *Host, returning bool) error {
	return w.withAgent(h, func() { w.beginShutdown(h, returning) })
}

// RestartAgent replaces a host's agent, and leaves its tasks running.
func (w *World) RestartAgent(h *Host) error { return w.withAgent(h, h.startAgent) }

// inject carries out one of the policy's INJECT statements that is due. A
// benign fault is a crash, and a malicious one leaves its victim alive but silent.
func (w *World) inject() bool {
	i := slices.IndexFunc(w.injections, func(in rcode.Injection) bool { return w.due(in.After) })
	if i < 0 {
		return false
	}
	in := w.injections[i]
	task, h := w.State.Tasks[in.Target.Name], w.Host(in.Target.Name)
	switch {
	case in.Target.Kind == rcode.NodeKind && h != nil && in.Malicious:
		w.Unplug(h)
	case in.Target.Kind == rcode.NodeKind && h != nil:
		w.Lose(h)
	case in.Target.Kind == rcode.NodeKind || task == nil:
	case !w.Alive(task):
		return false // It strikes as soon as there is a process.
	case in.Malicious:
		w.live(task).hung = true
	default:
		w.live(task).end(crash)
	}
	w.injections = slices.Delete(w.injections, i, i+1)
	return true
}
