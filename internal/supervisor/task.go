package supervisor

import (
	"time"

	"rel/internal/ariel/rcode"
)

// Goal is what is wanted of a task.
type Goal string

// The goals.
const (
	GoalRun Goal = "run"
	// GoalWarm is a warm spare's: started, ready and frozen.
	GoalWarm Goal = "warm"
	// GoalStandby is that of a spare, or of a member of an exclusive group,
	// until it is called on.
	GoalStandby Goal = "standby"
	// GoalStopped was asked for by a rule or an operator, and outlasts a reboot.
	GoalStopped Goal = "stopped"
	// GoalOutside follows a stop through systemd. It lasts until the task is
	// started again, by anyone, or its host reboots.
	GoalOutside Goal = "outside"
)

// Op is something that an agent does to a task.
type Op string

// The operations.
const (
	// OpSurvey asks the agent to take charge of an exclusive task, and to say
	// first whether it is already running.
	OpSurvey  Op = "survey"
	OpStart   Op = "start"
	OpStop    Op = "stop"
	OpKill    Op = "kill"
	OpFreeze  Op = "freeze"
	OpThaw    Op = "thaw"
	OpIsolate Op = "isolate"
	OpEnable  Op = "enable"
)

// Order is the operation that a task's agent is to do next. It stands until
// the agent reports its effect, and is dropped when its instance ends.
type Order struct {
	Op Op `json:"op"`
	// Token is the fencing token that an exclusive task is started with.
	Token uint64 `json:"token,omitempty"`
}

// Instance is a task's live incarnation.
type Instance struct {
	ID     string        `json:"id"`
	PID    int           `json:"pid,omitempty"`
	Ready  bool          `json:"ready,omitempty"`
	Frozen bool          `json:"frozen,omitempty"`
	At     time.Duration `json:"at"`
	Time   time.Time     `json:"time"`
	// Armed is set once it has sent a heartbeat.
	Armed bool `json:"armed,omitempty"`
	// Doomed is set once the instance is to end, and Kill if without grace.
	Doomed bool  `json:"doomed,omitempty"`
	Kill   bool  `json:"kill,omitempty"`
	Drill  Drill `json:"drill,omitzero"`
}

// Marks hold the stamp of each fact about an entity, or zero if it is not so.
type Marks struct {
	Running      Stamp `json:"running,omitempty"`
	Present      Stamp `json:"present,omitempty"`
	Stopped      Stamp `json:"stopped,omitempty"`
	Isolated     Stamp `json:"isolated,omitempty"`
	Started      Stamp `json:"started,omitempty"`
	Restarted    Stamp `json:"restarted,omitempty"`
	Rebooted     Stamp `json:"rebooted,omitempty"`
	Reintegrated Stamp `json:"reintegrated,omitempty"`
	Fired        Stamp `json:"fired,omitempty"`
	Phase        Stamp `json:"phase,omitempty"`
}

// Task is what the database knows of one task.
type Task struct {
	Name string     `json:"name"`
	Node string     `json:"node"`
	Spec rcode.Task `json:"spec"`
	// Exclusive names the exclusive group that it belongs to.
	Exclusive string `json:"exclusive,omitempty"`

	Goal Goal `json:"goal"`
	// StoppedBy names the operator who stopped it. Rules do not overrule one.
	StoppedBy string `json:"stopped_by,omitempty"`
	// Due is set while a start is owed. A task whose goal is to run, but which
	// has no instance and is not due, was left down by a rule.
	Due bool `json:"due,omitempty"`
	// Restart is set if the start that is owed counts as a restart.
	Restart bool `json:"restart,omitempty"`
	// Hurry exempts that start from the back-off.
	Hurry bool  `json:"hurry,omitempty"`
	Order Order `json:"order,omitzero"`
	// Cancel dooms the instance that the standing start order will bring.
	Cancel bool `json:"cancel,omitempty"`
	// Refused is the operation that failed last. It is not tried again until
	// something asks for it again.
	Refused Op `json:"refused,omitempty"`
	// Surveyed is set once the agent has an exclusive task under its lease.
	Surveyed bool `json:"surveyed,omitempty"`

	// Instance has an empty ID while the task has no process.
	Instance    Instance `json:"instance,omitzero"`
	Incarnation uint64   `json:"incarnation,omitempty"`
	Restarts    int      `json:"restarts,omitempty"`
	Phase       int64    `json:"phase,omitempty"`

	// Cut asks for isolation, and Isolated says that it is enforced.
	Cut      bool `json:"cut,omitempty"`
	Isolated bool `json:"isolated,omitempty"`

	// Delay is the back-off, and NotBefore the log time at which it ends.
	Delay     time.Duration `json:"delay,omitempty"`
	NotBefore time.Duration `json:"not_before,omitempty"`
	// Wake is the log time of the task's timer, or zero.
	Wake time.Duration `json:"wake,omitempty"`

	Health  Health  `json:"health"`
	Marks   Marks   `json:"marks,omitzero"`
	Mailbox Mailbox `json:"mailbox,omitzero"`
	// Neglected is set if maintenance withheld the answer to an error.
	Neglected bool `json:"neglected,omitempty"`
	// Unreached is set if its node was down when it should have been restarted.
	Unreached bool `json:"unreached,omitempty"`
	// AnsweredBy is the section that took its last error from the default action.
	AnsweredBy string `json:"answered_by,omitempty"`

	// Cause and Depth continue the chain that last moved the task.
	Cause uint64 `json:"cause,omitempty"`
	Depth int    `json:"depth,omitempty"`
	// Waiters lists the runs that wait for it to change.
	Waiters []string `json:"waiters,omitempty"`
}

// Live reports whether the task has a process.
func (task *Task) Live() bool { return task.Instance.ID != "" }

// Held reports whether nothing but ReL may start the task, not even a boot.
func (task *Task) Held() bool {
	return task.Goal == GoalStopped || task.Goal == GoalStandby || task.Goal == GoalWarm
}

func (task *Task) wanted() bool { return task.Goal == GoalRun || task.Goal == GoalWarm }

// serving is true of an instance that is ready and is to stay.
func (task *Task) serving() bool {
	return task.Instance.Ready && !task.Instance.Frozen && !task.Instance.Doomed && task.Goal == GoalRun
}

// quiet is true of a task that has no process and is not about to get one.
func (task *Task) quiet() bool { return !task.Live() && task.Order.Op != OpStart }

// restingGoal is the goal of a task that nobody has started or stopped.
func (task *Task) restingGoal() Goal {
	switch {
	case task.Exclusive != "" || task.Spec.Standby == rcode.ColdSpare:
		return GoalStandby
	case task.Spec.Standby == rcode.WarmSpare:
		return GoalWarm
	}
	return GoalRun
}

// WantsIsolation reports whether a task, or its node, is to be cut off.
func (s *State) WantsIsolation(task *Task) bool { return task.Cut || s.Nodes[task.Node].Isolated }

func (t *turn) mark(stamp *Stamp, holds bool) {
	switch {
	case !holds:
		*stamp = 0
	case *stamp == 0:
		*stamp = t.stamp()
	}
}

func (t *turn) refreshMarks(task *Task) {
	present := task.Live() && t.Nodes[task.Node].Up
	running := present && task.serving() && !task.Health.Faulty()
	t.mark(&task.Marks.Present, present)
	t.mark(&task.Marks.Running, running)
	t.mark(&task.Marks.Stopped, !present && (task.Goal == GoalStopped || task.Goal == GoalOutside))
	t.mark(&task.Marks.Isolated, task.Isolated)
	task.Health.setClean(present && task.Instance.Ready && !task.Health.Faulty(), t.timeFor(task.Node))
}
