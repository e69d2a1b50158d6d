package supervisor

import (
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
)

// This file applies what agents report about their tasks. A report is a fact,
// and is taken in even where it is not what was ordered: a host that was cut
// off has acted on its own.

// ownTask finds a task, provided that it is on the node that speaks of it.
func (t *turn) ownTask(name string) *Task {
	if task := t.Tasks[name]; task != nil && task.Node == t.event.Node {
		return task
	}
	return nil
}

// ownInstance is ownTask for reports that hold only of one instance.
func (t *turn) ownInstance(name, instance string) *Task {
	if task := t.ownTask(name); task != nil && task.Live() && task.Instance.ID == instance {
		return task
	}
	return nil
}

// continueChain makes the event a link in the chain that last moved the task.
func (t *turn) continueChain(task *Task) {
	if task.Cause != 0 {
		t.cause, t.depth = task.Cause, task.Depth
	}
}

func (b Began) apply(t *turn) {
	task := t.ownTask(b.Task)
	if task == nil || b.Instance == "" || task.Instance.ID == b.Instance {
		return
	}
	if task.Order.Op != OpStart && b.Adopted {
		task.Cause, task.Depth = t.cause, 0
	}
	t.continueChain(task)
	if task.Order.Op != OpSurvey && task.Order.Op != OpIsolate && task.Order.Op != OpEnable {
		task.Order = Order{}
	}
	if task.Restart || task.Incarnation > 0 && task.Health.Faulty() {
		task.Restarts++
		task.Marks.Restarted = t.stamp()
	}
	task.Incarnation++
	task.Instance = Instance{ID: bounded(b.Instance), PID: b.PID, At: t.event.At, Time: t.event.Wall, Doomed: task.Cancel}
	task.Due = task.Cancel && task.wanted()
	task.Cancel, task.Restart, task.Hurry, task.Refused = false, false, false, ""
	task.Phase, task.Marks.Phase = 0, 0

	text := "started"
	if b.Adopted {
		text = "adopted"
	} else if task.Spec.PerRequest {
		text = fmt.Sprintf("in service, as incarnation %d", task.Incarnation)
	}
	// A unit that forks has no main process yet.
	if b.PID != 0 {
		text += fmt.Sprintf(", pid %d", b.PID)
	}
	t.noteTask(EntryStarted, task, text)
	t.welcome(task)
	if task.Goal == GoalRun {
		task.Marks.Started = t.stamp()
	}
	if b.Ready {
		t.becomeReady(task)
	}
	t.touch(task)
}

// welcome decides what becomes of an instance that nobody asked for.
func (t *turn) welcome(task *Task) {
	switch {
	case task.wanted() || task.Instance.Doomed:
	case task.Goal == GoalStopped:
		task.Instance.Doomed = true
	case task.Exclusive == "":
		task.Goal = GoalRun
	case t.Groups[task.Exclusive].Holder == "":
		t.start(task)
	default:
		t.noteTask(EntryAction, task, fmt.Sprintf("stop: %s is the running member of %s", t.Groups[task.Exclusive].Holder, task.Exclusive))
		task.Instance.Doomed = true
	}
}

func (t *turn) becomeReady(task *Task) {
	task.Instance.Ready = true
	old := func(f Fault) bool {
		return f.Type != rcode.NodeDownError && (f.Incarnation < task.Incarnation || f.Type == rcode.StartError)
	}
	if task.Health.close(old) {
		t.noteTask(EntryRecovered, task, "recovered: the new instance is ready")
	}
}

func (p Progressed) apply(t *turn) {
	task := t.ownInstance(p.Task, p.Instance)
	if task == nil {
		return
	}
	task.Instance.PID, task.Instance.Armed = p.PID, task.Instance.Armed || p.Armed
	if p.Ready && !task.Instance.Ready {
		t.continueChain(task)
		t.noteTask(EntryReady, task, fmt.Sprintf("ready, pid %d", p.PID))
		t.becomeReady(task)
	}
	t.touch(task)
}

func (e Ended) apply(t *turn) {
	task := t.ownInstance(e.Task, e.Instance)
	if task == nil {
		return
	}
	ended := task.Instance
	if node := t.Nodes[task.Node]; node.Leaving && e.How == EndedOutside {
		t.continueOutage(node)
	}
	task.forgetInstance()
	if task.wanted() && e.How != EndedOutside {
		task.backOff(t.event.At-ended.At, t.event.At)
	}
	switch {
	case ended.Doomed:
		t.continueChain(task)
		t.noteTask(EntryStopped, task, "stopped")
	case e.How == EndedByFault:
		if !reportable(e.Type) {
			e.Type = rcode.CrashError
		}
		t.raiseIn(task, ended, Fault{Type: e.Type, Detail: e.Detail})
	case e.How == EndedOutside && task.Exclusive == "" && task.Goal != GoalWarm:
		task.Cause = t.cause
		t.noteTask(EntryStopped, task, "stopped through systemd, which is no fault")
		if task.Goal == GoalRun {
			task.Goal = GoalOutside
		}
	default:
		// Nobody but ReL can start an exclusive task or a warm spare again.
		task.Cause, task.Due = t.cause, task.wanted()
		t.noteTask(EntryStopped, task, describeEnding(e.How))
	}
	t.touch(task)
}

func describeEnding(how Ending) string {
	switch how {
	case EndedByLease:
		return "killed: its host's lease lapsed"
	case EndedOutside:
		return "stopped through systemd, which is no fault"
	case EndedUnnoticed:
		return "replaced while the agent was away"
	default:
		return "stopped"
	}
}

// forgetInstance drops the instance, and any order that was meant for it.
func (task *Task) forgetInstance() {
	task.Instance = Instance{}
	switch task.Order.Op {
	case OpStop, OpKill, OpFreeze, OpThaw:
		task.Order = Order{}
	default:
	}
}

func (a Answered) apply(t *turn) {
	task := t.ownTask(a.Task)
	if task == nil || !slices.Contains([]Op{OpSurvey, OpStart, OpFreeze, OpThaw, OpIsolate, OpEnable}, a.Op) {
		return
	}
	if task.Order.Op == a.Op {
		task.Order = Order{}
	}
	switch {
	case a.Op == OpSurvey:
		t.continueChain(task)
		task.Surveyed = task.Exclusive != ""
	case a.Op == OpStart:
		t.startFailed(task, a.Failure)
	case a.Failure != "":
		t.continueChain(task)
		t.switchFailed(task, a.Op, a.Failure)
	default:
		t.continueChain(task)
		t.switched(task, a)
	}
	t.touch(task)
}

// startFailed takes an empty failure as an order handed back untried.
func (t *turn) startFailed(task *Task, failure string) {
	task.Cancel = false
	if failure == "" || task.Live() || !task.wanted() {
		return
	}
	task.Due, task.Hurry = false, false
	task.backOff(0, t.event.At)
	t.raise(task, Fault{Type: rcode.StartError, Detail: failure})
}

func (t *turn) switchFailed(task *Task, op Op, failure string) {
	task.Refused = op
	if op == OpThaw {
		t.raise(task, Fault{Type: rcode.StartError, Detail: "cannot thaw it: " + failure})
		return
	}
	if op == OpIsolate {
		task.Isolated = false
	}
	t.failAction(taskEntity(task.Name), rcode.Verb(op), failure)
}

func (t *turn) switched(task *Task, a Answered) {
	switch a.Op {
	case OpFreeze:
		task.Instance.Frozen = task.Live()
		t.noteTask(EntryOutcome, task, "frozen, as a warm spare")
	case OpThaw:
		task.Instance.Frozen, task.Marks.Started = false, t.stamp()
		t.noteTask(EntryStarted, task, fmt.Sprintf("thawed, pid %d", task.Instance.PID))
	case OpIsolate:
		task.Isolated = true
		t.noteTask(EntryOutcome, task, "isolated")
	case OpEnable:
		task.Isolated, task.Marks.Reintegrated = false, t.stamp()
		t.noteTask(EntryOutcome, task, "reconnected")
		if a.NeedsRestart && task.wanted() {
			t.noteTask(EntryAction, task, "restart: it started while isolated")
			task.Hurry = true
			t.restart(task)
		}
	default:
	}
	task.Health.close(raisedBy(rcode.ActionError, string(a.Op)))
}

// reportable is false of unknown types of error, and of those that only the core raises.
func reportable(errorType rcode.ErrorType) bool {
	known := int(errorType) >= -len(rcode.ErrorTypeNames())
	return known && errorType != 0 && errorType != rcode.NodeDownError && errorType != rcode.ActionError
}

func (d Detected) apply(t *turn) {
	if task := t.ownInstance(d.Task, d.Instance); task != nil && !task.Instance.Doomed && reportable(d.Type) {
		t.raiseIn(task, task.Instance, Fault{Type: d.Type, Source: d.Source, Detail: d.Detail})
	}
}

func (r Recovered) apply(t *turn) {
	if task := t.ownInstance(r.Task, r.Instance); task != nil && task.Health.close(raisedBy(r.Type, r.Source)) {
		t.noteTask(EntryRecovered, task, fmt.Sprintf("recovered: its %s sees it healthy again", r.Type))
		t.touch(task)
	}
}

func (p PhaseSet) apply(t *turn) {
	task := t.ownInstance(p.Task, p.Instance)
	if task == nil || task.Phase == p.Phase && task.Marks.Phase != 0 {
		return
	}
	task.Phase, task.Marks.Phase = p.Phase, t.stamp()
	t.note(EntryPhase, taskEntity(task.Name), fmt.Sprintf("phase %d", p.Phase))
	t.touch(task)
}
