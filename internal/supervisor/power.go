package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Rules and fencing together reboot a node at most rebootBudget times in
// rebootWindow of log time, which a reboot does not reset.
const (
	rebootBudget = 3
	rebootWindow = time.Hour
)

const (
	fenceTimeout = time.Minute
	fenceRetry   = 5 * time.Second
)

// spendReboot takes one reboot from the budget, if it has one.
func (t *turn) spendReboot(node *Node) bool {
	node.RebootTimes = slices.DeleteFunc(node.RebootTimes, func(at time.Duration) bool { return t.Now-at >= rebootWindow })
	if len(node.RebootTimes) >= rebootBudget {
		return false
	}
	node.RebootTimes = append(node.RebootTimes, t.Now)
	return true
}

// power reboots a node, or powers it off or on, for a rule.
func (t *turn) power(r *run, action *rcode.Action, a aim) {
	node := t.Nodes[a.Name]
	job := &Job{
		ID: fmt.Sprintf("%s/%d/%s", r.ID, r.Next, node.Name), Kind: JobPowerOff, Node: node.Name, Target: node.Name,
		Run: r.ID, Verb: action.Verb, Cause: r.Cause, Text: action.Text,
	}
	if action.Verb == rcode.Restart || action.Verb == rcode.Reboot {
		job.Kind = JobReboot
	}
	if reason := t.needless(job, node, a); reason != "" {
		t.noteStep(EntryOutcome, a.Entity, action, reason)
		return
	}
	t.noteStep(EntryAction, a.Entity, action, "")
	fenceable := len(node.Fence) > 0 && t.deputy(node.Name) != ""
	switch {
	case !node.Member:
		t.powerJobEnded(job, r, node.unavailable())
	case !node.Up && !fenceable:
		t.powerJobEnded(job, r, "it is down, and has no FENCE command")
	case job.Kind == JobReboot && !t.spendReboot(node):
		t.powerJobEnded(job, r, fmt.Sprintf("it has had its %d reboots in %v", rebootBudget, rebootWindow))
	case !node.Up || fenceable && action.Verb == rcode.Kill:
		job.byFence(node)
		job.Node = t.deputy(node.Name)
		t.addJob(job)
	default:
		t.addJob(job)
	}
}

// needless says why a power job would do nothing, or nothing good.
func (t *turn) needless(job *Job, node *Node, a aim) string {
	switch {
	case job.Verb == rcode.Start && node.Up:
		return "it is up already"
	case slices.ContainsFunc(t.Jobs, func(j *Job) bool { return j.Target == node.Name }):
		return "its power is being switched already"
	case job.Verb == rcode.Start:
		return ""
	case node.Boot != a.Boot:
		return "it has rebooted since"
	case node.Leaving || node.Off:
		return "it was shut down on purpose"
	}
	return ""
}

// byFence turns a job that a node cannot do itself into one for its fence command.
func (job *Job) byFence(node *Node) {
	switch {
	case job.Kind == JobReboot:
		job.Fence = FenceReboot
	case job.Verb == rcode.Start:
		job.Fence = FenceOn
	default:
		job.Fence = FenceOff
	}
	job.Kind, job.Command, job.Timeout = JobFence, node.Fence, fenceTimeout
}

func (t *turn) powerJobEnded(job *Job, r *run, failure string) {
	node := t.Nodes[job.Target]
	if node == nil {
		return
	}
	about := nodeEntity(node.Name)
	if failure != "" {
		t.failAction(about, job.Verb, failure)
		if r != nil {
			t.handBack(r)
		}
		if node.Unfenced {
			t.moveTimer(&node.FenceWake, timer{t.Now + fenceRetry, fenceTimer, node.Name, t.deputy(node.Name)})
		}
		return
	}
	t.note(EntryOutcome, about, job.Text+" succeeded")
	if job.Fence != FenceOn && !node.Up {
		t.fenced(node)
	}
	node.Off = job.Kind == JobPowerOff || job.Fence == FenceOff
	t.touchNode(node)
}

func (t *turn) powerJobBegun(node *Node) bool {
	return slices.ContainsFunc(t.Jobs, func(j *Job) bool { return j.Node == node.Name && j.Target == node.Name && j.ClaimedBy != "" })
}

// finishPowerJobs ends the jobs that were meant for a node's previous boot,
// and makes this boot a link in their chain.
func (t *turn) finishPowerJobs(node *Node) {
	for _, job := range slices.Clone(t.Jobs) {
		if job.Target == node.Name && (job.Kind != JobFence || job.ClaimedBy == "") {
			t.cause = job.Cause
			t.endJob(job, "")
		}
	}
	node.Off = false
}

// fenceIfNeeded runs the fence command of a node whose exclusive tasks wait for it.
func (t *turn) fenceIfNeeded(node *Node) {
	if len(node.Fence) == 0 {
		t.fenced(node)
	}
	if !node.Unfenced || slices.ContainsFunc(t.Jobs, func(j *Job) bool { return j.Target == node.Name && j.Kind == JobFence }) {
		return
	}
	if t.withholds(nodeEntity(node.Name)) || t.holderWithheld(node) {
		t.note(EntryWithheld, nodeEntity(node.Name), "fencing withheld: maintenance")
		return
	}
	job := &Job{
		ID: fmt.Sprintf("fence/%s/%d", node.Name, t.stamp()), Kind: JobReboot, Node: t.deputy(node.Name), Target: node.Name,
		Verb: "fence", Cause: node.Outage, Text: "fencing",
	}
	// Retries spend no more of the budget: one that fails has rebooted nothing.
	retry := raisedBy(rcode.ActionError, string(job.Verb))(node.Health.Last)
	if !retry && !t.spendReboot(node) {
		job.Kind = JobPowerOff
	}
	job.byFence(node)
	t.note(EntryAction, nodeEntity(node.Name), fmt.Sprintf("fence (%s) before its exclusive tasks move", job.Fence)).Cause = job.Cause
	t.addJob(job)
}

// holderWithheld reports whether all of a node's exclusive work is in maintenance.
func (s *State) holderWithheld(node *Node) bool {
	found := false
	for _, task := range s.index.tasksOn[node.Name] {
		if task.Exclusive != "" && s.Groups[task.Exclusive].Holder == task.Name {
			if !s.withholds(taskEntity(task.Name)) {
				return false
			}
			found = true
		}
	}
	return found
}

func (t *turn) fenceTimerFired(node *Node) {
	node.FenceWake = 0
	t.fenceIfNeeded(node)
}

// fenced lets a node's exclusive tasks move, and calls off fencing not yet begun.
func (t *turn) fenced(node *Node) {
	t.Jobs = slices.DeleteFunc(t.Jobs, func(j *Job) bool {
		needless := j.Target == node.Name && j.Kind == JobFence && j.ClaimedBy == "" && j.Verb != rcode.Kill
		if r := t.Runs[j.Run]; needless && r != nil {
			t.dueRuns.add(r)
		}
		return needless
	})
	if !node.Unfenced {
		return
	}
	node.Unfenced = false
	t.moveTimer(&node.FenceWake, timer{Kind: fenceTimer, Name: node.Name})
	t.reconsiderGroups(node)
}

func switchesOff(verb rcode.Verb) bool {
	return verb == rcode.Reboot || verb == rcode.Restart || verb == rcode.Stop || verb == rcode.Kill
}

// forgoPower drops a step that would take down the host that sent the event.
// Cut off, the host may not do that, and must not leave its task dead until it may.
func (t *turn) forgoPower(r *run, index int) {
	own := nodeEntity(t.event.Node)
	st := &r.Steps[index]
	i := slices.IndexFunc(st.Aims, func(a aim) bool { return a.Entity == own && !a.Done })
	if i < 0 {
		return
	}
	st.Aims[i].Done = true
	t.Jobs = slices.DeleteFunc(t.Jobs, func(j *Job) bool {
		dropped := j.Run == r.ID && j.Target == own.Name && j.Node == own.Name && j.ClaimedBy == ""
		if node := t.Nodes[own.Name]; dropped && j.Kind == JobReboot && len(node.RebootTimes) > 0 {
			node.RebootTimes = node.RebootTimes[:len(node.RebootTimes)-1]
		}
		return dropped
	})
	t.noteStep(EntryWithheld, own, t.action(r, *st), "withheld: the host was cut off")
	t.handBack(r)
	t.dueRuns.add(r)
}
