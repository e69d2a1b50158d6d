package world

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// unit is what a host's driver knows of one task.
type unit struct {
	process
	// exclusive is set while it is under the host's lease.
	exclusive bool
	// endings says how the instances that the database may not know about ended.
	endings map[string]supervisor.Ended
	// report is the agent's account of its last move, on its way to the log.
	report supervisor.Body
}

// process is a live instance, or has no id.
type process struct {
	id        string
	pid       int
	startedAt time.Duration
	// killAt ends the grace period of a stop.
	killAt time.Duration
	hung   bool
	frozen bool
	// isolated is set while it is cut off, and bornIsolated if it has been from its start.
	isolated, bornIsolated bool
	// alarms holds, by source, when each failing detector will say so.
	alarms map[string]time.Duration
}

func (u *unit) end(how supervisor.Ended) {
	if u.id != "" {
		u.endings[u.id] = how
		u.process = process{}
	}
}

func (h *Host) unit(task string) *unit {
	if h.units[task] == nil {
		h.units[task] = &unit{endings: map[string]supervisor.Ended{}}
	}
	return h.units[task]
}

func nodeEntity(name string) rcode.Entity { return rcode.Entity{Kind: rcode.NodeKind, Name: name} }

func (w *World) moveTasks(h *Host) bool {
	moved := false
	for _, d := range slices.Clone(w.view(h).Departures) {
		if d.Node == h.Name && !w.stalls() {
			delete(h.units, d.Name)
			w.post(h, supervisor.Released{Task: d.Name})
			moved = true
		}
	}
	for _, task := range w.view(h).TasksOf(nodeEntity(h.Name)) {
		if _, departing := w.view(h).Departure(h.Name, task.Name); !departing && !task.Spec.PerRequest {
			moved = w.moveTask(h, task) || moved
		}
	}
	return moved
}

// moveTask makes one report, or carries out one order. Between a deed and its
// report others may move.
func (w *World) moveTask(h *Host, task *supervisor.Task) bool {
	u := h.unit(task.Name)
	if u.id != "" && w.Ailments[task.Name].CrashLoop && !u.frozen && w.due(u.startedAt+loopLife) {
		u.end(crash)
	}
	if report := u.report; report != nil {
		if w.stalls() {
			return false
		}
		u.report = nil
		w.post(h, report)
		return true
	}
	if u.exclusive = task.Exclusive != ""; u.exclusive && !h.leased {
		u.end(supervisor.Ended{How: supervisor.EndedByLease})
	}
	if u.report = w.observe(h, u, task); u.report != nil {
		return true
	}
	if task.Order.Op != "" {
		return !w.stalls() && w.obey(h, u, task)
	}
	u.report = w.detect(h, u, task)
	if u.report == nil {
		u.report = w.readMessages(task)
	}
	return u.report != nil
}

// observe finds the first way in which the host differs from the database.
func (w *World) observe(h *Host, u *unit, task *supervisor.Task) supervisor.Body {
	switch {
	case task.Live() && u.id != task.Instance.ID:
		ended, known := u.endings[task.Instance.ID]
		if !known {
			ended = supervisor.Ended{How: supervisor.EndedByFault, Type: rcode.CrashError, Detail: "ended unobserved"}
		}
		ended.Task, ended.Instance = task.Name, task.Instance.ID
		return ended
	case !task.Live() && u.id != "":
		return supervisor.Began{Task: task.Name, Instance: u.id, PID: u.pid, Ready: w.ready(u, task), Adopted: true}
	case task.Live() && !task.Instance.Ready && w.ready(u, task):
		return supervisor.Progressed{Task: task.Name, Instance: u.id, PID: u.pid, Ready: true}
	}
	clear(u.endings)
	if task.Isolated && w.view(h).WantsIsolation(task) {
		u.isolated = u.id != ""
	}
	return nil
}

func (w *World) ready(u *unit, task *supervisor.Task) bool {
	ailment := w.Ailments[task.Name]
	probed := len(task.Spec.Probes) > 0 && !u.isolated
	if (u.hung || ailment.CrashLoop) && (probed || task.Spec.Process.Notify) || probed && ailment.ProbeFails {
		return false
	}
	return w.due(u.startedAt + ailment.StartTime)
}

func (w *World) obey(h *Host, u *unit, task *supervisor.Task) bool {
	answer := supervisor.Answered{Task: task.Name, Op: task.Order.Op}
	switch task.Order.Op {
	case supervisor.OpStart:
		return w.start(h, u, task)
	case supervisor.OpStop, supervisor.OpKill:
		if u.killAt == 0 {
			u.killAt = w.Now + gracePeriod
		}
		if task.Order.Op == supervisor.OpStop && u.hung && !w.due(u.killAt) {
			return false
		}
		w.moves++
		u.end(supervisor.Ended{How: supervisor.EndedByOrder})
		return true
	case supervisor.OpFreeze, supervisor.OpThaw:
		u.frozen = task.Order.Op == supervisor.OpFreeze && u.id != ""
	case supervisor.OpIsolate:
		if w.Ailments[task.Name].IsolationFails {
			answer.Failure = "packets cannot be filtered here"
		} else {
			u.isolated = u.id != ""
		}
	case supervisor.OpEnable:
		u.isolated, answer.NeedsRestart = u.bornIsolated, u.bornIsolated
	case supervisor.OpSurvey:
	}
	u.report = answer
	return true
}

func (w *World) start(h *Host, u *unit, task *supervisor.Task) bool {
	view := w.view(h)
	switch {
	case task.Cancel || view.Nodes[h.Name].Leaving:
		u.report = supervisor.Answered{Task: task.Name, Op: supervisor.OpStart}
	case u.exclusive && (!h.leased || len(h.outbox) > 0):
		return false
	case w.Ailments[task.Name].StartFails:
		u.report = supervisor.Answered{Task: task.Name, Op: supervisor.OpStart, Failure: "the program cannot be executed"}
	default:
		if w.OnStart != nil {
			w.OnStart(task)
		}
		w.spawn(u, task.Name, view.WantsIsolation(task))
		u.report = supervisor.Began{Task: task.Name, Instance: u.id, PID: u.pid, Ready: w.ready(u, task)}
	}
	return true
}

func (w *World) spawn(u *unit, task string, isolated bool) {
	w.pids++
	w.Starts[task]++
	u.process = process{id: fmt.Sprintf("i%d", w.pids), pid: 1000 + w.pids, startedAt: w.Now, isolated: isolated, bornIsolated: isolated}
}

// detect is the watchdog and the probes of a task.
func (w *World) detect(h *Host, u *unit, task *supervisor.Task) supervisor.Body {
	if u.id == "" || u.frozen || task.Isolated || w.view(h).WantsIsolation(task) {
		u.alarms = nil
		return nil
	}
	var report supervisor.Body
	if dog := task.Spec.Watchdog; dog != nil {
		report = w.watch(u, task, u.hung, dog.Period, supervisor.Detected{Type: rcode.WatchdogError, Detail: "no heartbeat for " + dog.Period.String()})
	}
	failing := u.hung || w.Ailments[task.Name].ProbeFails
	for _, probe := range task.Spec.Probes {
		if report != nil || !failing && !task.Health.Faulty() && len(u.alarms) == 0 {
			break
		}
		delay := time.Duration(probe.Failures) * probe.Every
		if !task.Instance.Ready {
			delay += max(0, u.startedAt+probe.Grace-w.Now)
		}
		report = w.watch(u, task, failing, delay, supervisor.Detected{Type: rcode.ProbeError, Source: supervisor.ProbeSource(probe), Detail: "no answer"})
	}
	return report
}

// watch reports a change in what one detector sees. A failure takes delay to be seen.
func (w *World) watch(u *unit, task *supervisor.Task, failing bool, delay time.Duration, found supervisor.Detected) supervisor.Body {
	open := slices.ContainsFunc(task.Health.Open, func(f supervisor.Fault) bool {
		return f.Type == found.Type && f.Source == found.Source && f.Incarnation == task.Incarnation
	})
	switch {
	case failing && !open:
		if u.alarms == nil {
			u.alarms = map[string]time.Duration{}
		}
		if u.alarms[found.Source] = cmp.Or(u.alarms[found.Source], w.Now+delay); !w.due(u.alarms[found.Source]) {
			return nil
		}
		delete(u.alarms, found.Source)
		found.Task, found.Instance = task.Name, u.id
		return found
	case !failing && open:
		return supervisor.Recovered{Task: task.Name, Instance: u.id, Type: found.Type, Source: found.Source}
	}
	delete(u.alarms, found.Source)
	return nil
}

func (w *World) readMessages(task *supervisor.Task) supervisor.Body {
	box := task.Mailbox
	if len(box.Waiting) == 0 || !w.Works(task) {
		return nil
	}
	w.Messages[task.Name] = append(w.Messages[task.Name], box.Waiting...)
	return supervisor.Received{Task: task.Name, ID: box.LastID}
}

// live finds the unit of a task that has a process.
func (w *World) live(task *supervisor.Task) *unit {
	if h := w.Host(task.Node); h != nil && h.units[task.Name] != nil && h.units[task.Name].id != "" {
		return h.units[task.Name]
	}
	return nil
}

// Alive reports whether a task has a process, whatever the database says.
func (w *World) Alive(task *supervisor.Task) bool { return w.live(task) != nil }

// Works reports whether a task really does its job, whatever the database says.
func (w *World) Works(task *supervisor.Task) bool {
	if task.Spec.PerRequest {
		return task.Marks.Running != 0 && !task.Isolated
	}
	u, ailment := w.live(task), w.Ailments[task.Name]
	return u != nil && !u.hung && !u.frozen && !u.isolated && !ailment.CrashLoop && !ailment.ProbeFails &&
		w.Now >= u.startedAt+ailment.StartTime
}

// RunsUnderLease reports whether a host has a process of that task, and knows it to be exclusive.
func (h *Host) RunsUnderLease(task string) bool {
	u := h.units[task]
	return u != nil && u.id != "" && u.exclusive
}
