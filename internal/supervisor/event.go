package supervisor

import (
	"time"

	"rel/internal/ariel/rcode"
)

// Event is one entry of the log.
type Event struct {
	// Origin identifies one run of an agent, and Count numbers its events from
	// 1, so that one stored twice is applied once. Events that are harmless
	// when repeated, and must not wait behind others, have Count 0.
	Origin string
	Count  uint64
	// Node and Voter say who stored the event. They come from the backbone,
	// which authenticates them, and are not part of the encoding.
	Node  string
	Voter bool
	// At is the log time: a monotonic clock that the hosts pass on to each
	// other, and that stands still while they are all off.
	At time.Duration
	// Wall is shown to people, and decides nothing.
	Wall time.Time
	Body Body
}

// Body is what an event says.
type Body interface {
	apply(*turn)
}

// Hello is an agent's first event.
type Hello struct {
	Boot string `json:"boot"`
	// Uptime is the host's monotonic clock at the event's log time.
	Uptime  time.Duration `json:"uptime"`
	Version string        `json:"version,omitempty"`
}

// Renewed says that a node holds a lease again, in a new term.
type Renewed struct {
	Term uint64 `json:"term"`
}

// Restarting asks for a longer lease, to cover a planned restart of the agent.
type Restarting struct {
	Timeout time.Duration `json:"timeout"`
}

// ShuttingDown says that a host is going down in good order.
type ShuttingDown struct{}

// NodeLost is a voter's proof that a node's lease of that term has lapsed. It
// holds only under the voters of Epoch.
type NodeLost struct {
	Node    string        `json:"node"`
	Term    uint64        `json:"term"`
	Epoch   uint64        `json:"epoch"`
	Timeout time.Duration `json:"timeout"`
}

// Membership lists the hosts of the cluster, each with whether it votes.
type Membership struct {
	// Lineage identifies the log. Versions are comparable only within one.
	Lineage string          `json:"lineage"`
	Version uint64          `json:"version"`
	Voters  map[string]bool `json:"voters"`
}

// VotersSettled says that no lease rests on the voters from before Epoch.
type VotersSettled struct {
	Epoch uint64 `json:"epoch"`
}

// PolicyChange replaces the policy, if it is still at revision Base.
type PolicyChange struct {
	Base uint64 `json:"base"`
	// Files holds the sources, headers included, and Code their r-code file.
	Files map[string][]byte `json:"files,omitempty"`
	Code  []byte            `json:"code"`
	// Directory is the sender's policy directory as it led to this change.
	Directory Directory `json:"directory"`
}

// DirectoryReport describes the sender's policy directory.
type DirectoryReport struct {
	Directory Directory `json:"directory"`
}

// Began says that a task has a new instance.
type Began struct {
	Task     string `json:"task"`
	Instance string `json:"instance"`
	PID      int    `json:"pid,omitempty"`
	Ready    bool   `json:"ready,omitempty"`
	// Adopted is set if the agent found the instance instead of starting it.
	Adopted bool `json:"adopted,omitempty"`
}

// Progressed says that an instance is ready, has sent its first heartbeat, or
// has a new main process.
type Progressed struct {
	Task     string `json:"task"`
	Instance string `json:"instance"`
	PID      int    `json:"pid,omitempty"`
	Ready    bool   `json:"ready,omitempty"`
	Armed    bool   `json:"armed,omitempty"`
}

// Ending is the way in which an instance ended.
type Ending string

// The endings. Only EndedByFault is an error.
const (
	EndedByFault   Ending = "fault"
	EndedByOrder   Ending = "order"
	EndedOutside   Ending = "outside"
	EndedByLease   Ending = "lease"
	EndedUnnoticed Ending = "unnoticed"
)

// Ended says that an instance is over. Of an exclusive task nothing is left.
type Ended struct {
	Task     string          `json:"task"`
	Instance string          `json:"instance"`
	How      Ending          `json:"how"`
	Type     rcode.ErrorType `json:"type,omitempty"`
	Detail   string          `json:"detail,omitempty"`
}

// Answered reports on an order that leaves no new instance and ends none. For
// a start, that is a failure.
type Answered struct {
	Task    string `json:"task"`
	Op      Op     `json:"op"`
	Failure string `json:"failure,omitempty"`
	// NeedsRestart says that only a new instance can be reconnected.
	NeedsRestart bool `json:"needs_restart,omitempty"`
}

// Released says that an agent has let go of a departed task.
type Released struct {
	Task string `json:"task"`
}

// Detected is an error that a detector, or the task itself, found in a live instance.
type Detected struct {
	Task     string          `json:"task"`
	Instance string          `json:"instance"`
	Type     rcode.ErrorType `json:"type"`
	// Source tells apart the detectors that raise the same type.
	Source string `json:"source,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// Recovered says that a detector sees an instance healthy again.
type Recovered struct {
	Task     string          `json:"task"`
	Instance string          `json:"instance"`
	Type     rcode.ErrorType `json:"type"`
	Source   string          `json:"source,omitempty"`
}

// PhaseSet is a task's own account of what it is doing.
type PhaseSet struct {
	Task     string `json:"task"`
	Instance string `json:"instance"`
	Phase    int64  `json:"phase"`
}

// Received says that a task has read its messages up to and including ID.
type Received struct {
	Task string `json:"task"`
	ID   uint64 `json:"id"`
}

// JobBegun claims a job. It is stored before the job is done, so that no job
// is done twice.
type JobBegun struct {
	Job string `json:"job"`
}

// JobEnded is the outcome of a job.
type JobEnded struct {
	Job     string `json:"job"`
	Failure string `json:"failure,omitempty"`
}

// DoneAlone lists steps that a host took while the log was out of its reach,
// so that they are not taken again when its events are merged.
type DoneAlone struct {
	Steps []StepID `json:"steps"`
}

// Tick says that time has passed. See [State.NextWake].
type Tick struct{}
