package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// TaskState is one word for how a task is.
type TaskState string

// The states of a task.
const (
	TaskRunning  TaskState = "running"
	TaskStarting TaskState = "starting"
	TaskStopping TaskState = "stopping"
	// TaskFaulty has a process, and an open error.
	TaskFaulty TaskState = "faulty"
	// TaskFailed has no process, and no start is coming.
	TaskFailed TaskState = "failed"
	// TaskBackoff will start when its delay is over.
	TaskBackoff TaskState = "backoff"
	// TaskWaiting will start when something else has happened.
	TaskWaiting  TaskState = "waiting"
	TaskStopped  TaskState = "stopped"
	TaskIsolated TaskState = "isolated"
	TaskSpare    TaskState = "spare"
	TaskWarm     TaskState = "warm"
	// TaskStandby is a member of an exclusive group other than its holder.
	TaskStandby TaskState = "standby"
	// TaskUnknown is on a node that is down.
	TaskUnknown TaskState = "unknown"
)

// Troubled reports whether an operator should look at a task whose condition is this state and reason.
func (s TaskState) Troubled(reason string) bool {
	switch s {
	case TaskFaulty, TaskFailed, TaskBackoff, TaskWaiting, TaskIsolated, TaskUnknown:
		return true
	case TaskStarting, TaskStopping:
		return reason != "" // It is an error that no restart has mended yet.
	default:
		return false
	}
}

// NodeState is one word for how a node is.
type NodeState string

// The states of a node.
const (
	NodeUp       NodeState = "up"
	NodeDown     NodeState = "down"
	NodeIsolated NodeState = "isolated"
	NodeLeaving  NodeState = "leaving"
	// NodeAbsent is a name in the policy that no host has.
	NodeAbsent NodeState = "absent"
)

// Condition says how a node is, and why.
func (n *Node) Condition() (state NodeState, reason string) {
	switch {
	case !n.Member:
		return NodeAbsent, "no host has this name; correct the policy, or join the host"
	case n.Unfenced:
		return NodeDown, fmt.Sprintf("not fenced yet; if it is certainly off, run relctl clear %s", n.Name)
	case !n.Up && n.Off:
		return NodeDown, "powered off by a rule"
	case !n.Up:
		return NodeDown, n.Health.newest().Detail
	case n.Leaving:
		return NodeLeaving, n.departure()
	case n.Isolated:
		return NodeIsolated, "its tasks are cut off from the network"
	}
	return NodeUp, ""
}

// Condition says how a task is at a log time, and why.
func (s *State) Condition(task *Task, now time.Duration) (state TaskState, reason string) {
	node := s.Nodes[task.Node]
	fault := describeFault(task.Health.newest())
	switch {
	case node.Member && !node.Up && (task.wanted() || task.Live()):
		return TaskUnknown, node.unavailable()
	case task.Instance.Doomed:
		return TaskStopping, fault
	case task.Isolated && task.wanted():
		return TaskIsolated, fault
	case task.Live():
		return liveCondition(task, fault)
	case task.Order.Op == OpStart:
		return TaskStarting, fault
	case !task.wanted():
		return s.restingCondition(task, fault)
	case !task.Due && task.Neglected:
		return TaskFailed, joinReasons(fault, "left alone for maintenance")
	case !task.Due:
		return TaskFailed, joinReasons(fault, "a rule answered it without a restart")
	case s.obstacle(task) != "":
		return TaskWaiting, s.obstacle(task)
	case task.Wake != 0:
		return TaskBackoff, joinReasons(fault, fmt.Sprintf("next start in %v", max(task.Wake-now, 0).Round(100*time.Millisecond)))
	}
	return TaskStarting, fault
}

func liveCondition(task *Task, fault string) (TaskState, string) {
	switch {
	case task.Health.Faulty() && task.Health.newest().Incarnation == task.Incarnation:
		return TaskFaulty, fault
	case task.Goal == GoalWarm && task.Instance.Frozen:
		return TaskWarm, ""
	case task.serving():
		return TaskRunning, ""
	}
	return TaskStarting, fault
}

func (s *State) restingCondition(task *Task, fault string) (TaskState, string) {
	switch {
	case task.Goal == GoalOutside:
		return TaskStopped, "stopped through systemd"
	case task.StoppedBy != "":
		return TaskStopped, "stopped by " + task.StoppedBy
	case s.holderOf(task.Name) != task:
		return TaskStopped, joinReasons("replaced by "+s.holderOf(task.Name).Name, fault)
	case task.Goal == GoalStopped:
		return TaskStopped, fault
	case task.Exclusive != "":
		return TaskStandby, fault
	}
	return TaskSpare, joinReasons(fault, s.awaitedRule(task))
}

// awaitedRule names the first branch that would start a spare.
func (s *State) awaitedRule(task *Task) string {
	target := rcode.Target{Scope: rcode.Named, Kind: rcode.TaskKind, Name: task.Name}
	for _, section := range s.program.Sections {
		var open []rcode.Branch
		for _, in := range section.Code {
			switch in.Op {
			case rcode.OpEnter, rcode.OpOtherwise:
				open = append(open, section.Branches[in.Index])
			case rcode.OpLeave:
				open = open[:len(open)-1]
			case rcode.OpDo:
				if a := section.Actions[in.Index]; a.Verb == rcode.Start && a.Target == target || a.Verb == rcode.Replace && slices.Contains(s.rangeOf(a.Other), taskEntity(task.Name)) {
					return fmt.Sprintf("waits for %s at %s", open[0].Text, place(a.Pos))
				}
			default:
			}
		}
	}
	return ""
}

func describeFault(f Fault) string {
	switch {
	case f.Stamp == 0:
		return ""
	case f.Type > 0:
		return joinWith(": ", fmt.Sprintf("error %d", f.Type), f.Detail)
	}
	return joinWith(": ", f.Type.String(), f.Detail)
}

func joinReasons(a, b string) string { return joinWith("; ", a, b) }

func joinWith(separator, a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + separator + b
}
