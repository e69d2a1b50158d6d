package supervisor

import (
	"fmt"
	"time"

	"rel/internal/ariel/rcode"
)

// The back-off, and the time that a NOTIFY command has to get ready. A unit's
// start is bounded by its own settings.
const (
	stableLife   = time.Second
	firstDelay   = 100 * time.Millisecond
	longestDelay = 30 * time.Second
	readyTimeout = 90 * time.Second
)

// advance gives a task the one order that brings it nearer to its goal.
func (t *turn) advance(task *Task) {
	op, wake := t.nextOp(task)
	t.setTaskTimer(task, wake)
	if op == task.Order.Op {
		return
	}
	task.Order = Order{Op: op}
	if op == OpStart && task.Exclusive != "" {
		task.Order.Token = t.Events
	}
	t.changed.add(task.Name)
	if task.Spec.PerRequest && op != "" {
		t.obeyInPlace(task)
	}
}

// nextOp also gives the log time at which the answer would change by itself.
func (t *turn) nextOp(task *Task) (op Op, wake time.Duration) {
	instance, standing := task.Instance, task.Order.Op
	cut := t.WantsIsolation(task)
	switch {
	case standing == OpStop && instance.Kill:
		return OpKill, 0
	case standing != "":
		// The agent may be at work on it, so only its answer ends an order.
		return standing, 0
	case task.Exclusive != "" && !task.Surveyed:
		return OpSurvey, 0
	case cut && !task.Isolated && task.Refused != OpIsolate:
		return OpIsolate, 0
	case instance.Kill:
		return OpKill, 0
	case instance.Doomed:
		return OpStop, 0
	case !cut && task.Isolated && task.Refused != OpEnable:
		return OpEnable, 0
	case instance.Frozen && task.Goal == GoalRun && task.Refused != OpThaw:
		return OpThaw, 0
	case instance.Ready && !instance.Frozen && task.Goal == GoalWarm && task.Refused != OpFreeze:
		return OpFreeze, 0
	case task.Live():
		return "", task.readyDeadline()
	case !task.Due || t.obstacle(task) != "":
		return "", 0
	case task.NotBefore > t.now && !task.Hurry:
		return "", task.NotBefore
	}
	return OpStart, 0
}

func (task *Task) readyDeadline() time.Duration {
	process := task.Spec.Process
	late := task.Health.Last.Type == rcode.StartError && task.Health.Last.Incarnation == task.Incarnation
	if task.Instance.Ready || late || !process.Notify || process.Unit != "" {
		return 0
	}
	return task.Instance.At + readyTimeout
}

func (t *turn) taskTimerFired(task *Task) {
	task.Wake = 0
	if deadline := task.readyDeadline(); task.Live() && deadline != 0 && deadline <= t.now {
		t.raiseIn(task, task.Instance, Fault{Type: rcode.StartError, Detail: fmt.Sprintf("not ready after %v", readyTimeout)})
	}
	t.touch(task)
}

// obstacle says what keeps a task that is due from starting, back-off apart.
func (s *State) obstacle(task *Task) string {
	if trouble := s.Nodes[task.Node].unavailable(); trouble != "" {
		return trouble
	}
	for _, need := range task.Spec.Needs {
		if s.index.running[need] == 0 {
			return fmt.Sprintf("it needs %s %s, which is not running", need.Kind, need.Name)
		}
	}
	if task.Exclusive != "" {
		return s.rival(s.Groups[task.Exclusive], task)
	}
	return ""
}

// setGoal makes a task head for a goal, and keeps the instance if it can.
func (t *turn) setGoal(task *Task, goal Goal) {
	task.Goal, task.StoppedBy, task.Refused = goal, "", ""
	if task.wanted() {
		task.Due = !task.Live() || task.Instance.Doomed
	} else {
		task.Due, task.Restart, task.Hurry = false, false, false
		task.doom()
	}
	t.touch(task)
}

// doom has the instance end, be it live or on its way.
func (task *Task) doom() {
	task.Instance.Doomed = task.Live()
	task.Cancel = task.Order.Op == OpStart
}

func (t *turn) start(task *Task) {
	if task.Exclusive != "" {
		t.appoint(t.Groups[task.Exclusive], task)
	}
	t.setGoal(task, GoalRun)
}

func (t *turn) stop(task *Task, kill bool) {
	task.Instance.Kill = task.Instance.Kill || kill && task.Live()
	t.setGoal(task, GoalStopped)
}

// restart replaces the live instance. One that is on its way is new already.
func (t *turn) restart(task *Task) {
	task.Instance.Doomed = task.Live()
	task.Restart = task.Incarnation > 0
	if task.Goal == GoalWarm {
		t.setGoal(task, GoalWarm)
	} else {
		t.start(task)
	}
}

// defaultAction answers an error that no rule has answered.
func (t *turn) defaultAction(task *Task) {
	if !task.wanted() {
		return
	}
	if task.Unreached = !t.Nodes[task.Node].Up; task.Unreached {
		return
	}
	if t.withholds(taskEntity(task.Name)) {
		task.Neglected = true
		t.noteTask(EntryWithheld, task, "default action withheld: maintenance")
		return
	}
	switch {
	case t.program.DefaultKills && task.Exclusive == "":
		t.noteDefault(task, "default action: kill")
		t.stop(task, true)
	case task.Exclusive != "" && task.Health.Permanent() && t.failOver(t.Groups[task.Exclusive], "its fault is permanent"):
	default:
		text := "default action: restart"
		if wait := task.NotBefore - t.event.At; wait > 0 {
			text += fmt.Sprintf(" in %v", wait.Round(time.Millisecond))
		}
		t.noteDefault(task, text)
		t.restart(task)
	}
}

// noteDefault also records which rules looked at the task, and why they let it be.
func (t *turn) noteDefault(task *Task, text string) {
	e := taskEntity(task.Name)
	t.noteTask(EntryAction, task, text).FalseGuards = t.falseGuardsIn(t.readersOf(e), e)
}

// backOff sets the delay before the next start, by how long the last one lasted.
func (task *Task) backOff(life, now time.Duration) {
	if life >= stableLife {
		task.Delay = 0
	} else {
		task.Delay = min(max(2*task.Delay, firstDelay), longestDelay)
	}
	task.NotBefore = now + task.Delay
}
