package supervisor

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"rel/internal/ariel/rcode"
)

// JobKind is something that an agent does other than to a task.
type JobKind string

// The kinds of job. A node reboots or powers off itself; a fence command is
// run by another.
const (
	JobCall     JobKind = "call"
	JobReboot   JobKind = "reboot"
	JobPowerOff JobKind = "power-off"
	JobFence    JobKind = "fence"
)

// FenceAction is what a fence command is asked to do, in fence-agents' words.
type FenceAction string

// The fence actions.
const (
	FenceReboot FenceAction = "reboot"
	FenceOff    FenceAction = "off"
	FenceOn     FenceAction = "on"
)

// Job is done at most once: its agent stores a JobBegun first.
type Job struct {
	ID   string  `json:"id"`
	Kind JobKind `json:"kind"`
	// Node is the node that does it, and Target the node that it is done to.
	Node   string `json:"node"`
	Target string `json:"target,omitempty"`
	// ClaimedBy is the origin of the agent that has begun it.
	ClaimedBy string `json:"claimed_by,omitempty"`

	Command []string      `json:"command,omitempty"`
	Env     []string      `json:"env,omitempty"`
	Timeout time.Duration `json:"timeout,omitempty"`
	Fence   FenceAction   `json:"fence,omitempty"`

	// Run waits for the job, if it has not ended since.
	Run     string       `json:"run,omitempty"`
	Verb    rcode.Verb   `json:"verb"`
	Cause   uint64       `json:"cause"`
	Subject rcode.Entity `json:"subject,omitzero"`
	Text    string       `json:"text"`
}

// callSlack is what a run allows a job beyond its own time-out, to wait for a
// free slot and to report.
const callSlack = time.Minute

func (t *turn) call(r *run, action *rcode.Action) time.Duration {
	if t.alone != "" {
		return 0
	}
	values, ok := t.values(r, action)
	if !ok || t.withholdStep(r, r.Subject, action) {
		return 0
	}
	function := t.index.functions[action.Function]
	job := &Job{
		ID: fmt.Sprintf("%s/%d", r.ID, r.Next), Kind: JobCall, Node: t.deputy(""),
		Command: slices.Clone(function.Command), Timeout: function.Timeout,
		Run: r.ID, Verb: action.Verb, Cause: r.Cause, Subject: r.Subject, Text: action.Text,
	}
	for _, value := range values {
		job.Command = append(job.Command, strconv.FormatInt(value, 10))
	}
	task, node := "", r.Subject.Name
	if subject := t.Tasks[r.Subject.Name]; subject != nil && r.Subject.Kind == rcode.TaskKind {
		task, node = subject.Name, subject.Node
	}
	if n := t.Nodes[node]; n != nil && n.unavailable() == "" {
		job.Node = node
	}
	errorType := ""
	if r.Fault.Stamp != 0 {
		errorType = r.Fault.Type.String()
	}
	job.Env = []string{
		"REL_CAUSE_TASK=" + task, "REL_CAUSE_NODE=" + node, "REL_CAUSE_ERROR=" + errorType, "REL_CAUSE_DETAIL=" + r.Fault.Detail,
		"REL_CAUSE_EVENT=" + strconv.FormatUint(r.Cause, 10), "REL_RULE=" + place(action.Pos),
	}
	t.noteStep(EntryAction, r.Subject, action, "")
	t.addJob(job)
	return function.Timeout + callSlack
}

// deputy is the voter that acts where no node is the natural one. The sender
// of the event comes first, as the one most recently seen alive.
func (t *turn) deputy(except string) string {
	for _, node := range append([]*Node{t.Nodes[t.event.Node]}, t.index.voters...) {
		if node != nil && node.Voter && node.Name != except && node.unavailable() == "" {
			return node.Name
		}
	}
	return ""
}

func (t *turn) addJob(job *Job) {
	t.Jobs = append(t.Jobs, job)
	if job.Node == "" {
		t.endJob(job, "no voter is there to do it")
	}
}

// Job finds a job that has not ended.
func (s *State) Job(id string) *Job {
	if i := slices.IndexFunc(s.Jobs, func(j *Job) bool { return j.ID == id }); i >= 0 {
		return s.Jobs[i]
	}
	return nil
}

func (b JobBegun) apply(t *turn) {
	if job := t.Job(b.Job); job != nil && job.Node == t.event.Node && job.ClaimedBy == "" {
		job.ClaimedBy = t.event.Origin
	}
}

func (e JobEnded) apply(t *turn) {
	if job := t.Job(e.Job); job != nil && job.Node == t.event.Node {
		t.cause = job.Cause
		t.endJob(job, bounded(e.Failure))
	}
}

func (t *turn) endJob(job *Job, failure string) {
	t.Jobs = slices.DeleteFunc(t.Jobs, func(j *Job) bool { return j == job })
	r := t.Runs[job.Run]
	if r != nil {
		t.dueRuns.add(r)
		t.nextDepth = max(t.nextDepth, r.Depth+1)
	}
	defer func(cause uint64) { t.cause = cause }(t.cause)
	t.cause = job.Cause
	switch {
	case job.Kind != JobCall:
		t.powerJobEnded(job, r, failure)
	case failure != "":
		t.note(EntryFailure, job.Subject, fmt.Sprintf("%s failed: %s", job.Text, failure))
	default:
		t.note(EntryOutcome, job.Subject, job.Text+" succeeded")
	}
}

// reassignJobs deals with the jobs of a node that has gone.
func (t *turn) reassignJobs(node *Node) {
	for _, job := range slices.Clone(t.Jobs) {
		ownPower := job.Kind == JobReboot || job.Kind == JobPowerOff
		switch claimed := job.ClaimedBy != ""; {
		case job.Node != node.Name:
		case claimed && job.Kind == JobReboot && node.Member:
			// Going down is half of a reboot; the next boot ends the job.
		case claimed && job.Kind == JobPowerOff:
			t.endJob(job, "")
		case claimed:
			t.endJob(job, fmt.Sprintf("node %s went down while doing it", node.Name))
		case ownPower && len(node.Fence) == 0:
			t.endJob(job, "it went down first, and has no FENCE command")
		default:
			if ownPower {
				job.byFence(node)
			}
			if job.Node = t.deputy(job.Target); job.Node == "" {
				t.endJob(job, "no voter is there to do it")
			}
		}
	}
}
