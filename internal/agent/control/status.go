package control

import (
	"time"

	"rel/internal/supervisor"
)

// Status is the whole system as one host sees it.
type Status struct {
	// Node is the host that answered.
	Node    string    `json:"node"`
	Version string    `json:"version"`
	Driver  string    `json:"driver"`
	Time    time.Time `json:"time"`
	// Stale is set if the host is cut off, so that what it says of others is old.
	Stale    bool      `json:"stale"`
	Policy   Policy    `json:"policy"`
	Problems []Problem `json:"problems"`
	Nodes    []Node    `json:"nodes"`
	Tasks    []Task    `json:"tasks"`
	Groups   []Group   `json:"groups"`
	Blocks   []Block   `json:"blocks"`
}

// Policy identifies the policy in force. Revision 0 is none.
type Policy struct {
	Revision uint64    `json:"revision"`
	Node     string    `json:"node,omitempty"`
	Time     time.Time `json:"time,omitzero"`
	Files    []string  `json:"files"`
}

// ProblemCode names a kind of problem. The values are stable.
type ProblemCode string

// The agent's own problems. The backbone adds those of the log and the cluster.
const (
	PolicyRejected   ProblemCode = "policy-rejected"
	PolicyDiffers    ProblemCode = "policy-differs"
	PolicyUnread     ProblemCode = "policy-unread"
	RuleCutOff       ProblemCode = "rule-cut-off"
	RoleMismatch     ProblemCode = "role-mismatch"
	EventsUnstored   ProblemCode = "events-unstored"
	HistoryUnwritten ProblemCode = "history-unwritten"
	LogUnreadable    ProblemCode = "log-unreadable"
	NoLease          ProblemCode = "no-lease"
	WatchdogUnarmed  ProblemCode = "watchdog-unarmed"
	DriverLimited    ProblemCode = "driver-limited"
	InMaintenance    ProblemCode = "maintenance"
)

// Problem is something wrong that is not the state of one task or node. Its
// message names the next step.
type Problem struct {
	Code    ProblemCode `json:"code"`
	Node    string      `json:"node,omitempty"`
	Message string      `json:"message"`
}

// Node is one host.
type Node struct {
	Name        string               `json:"name"`
	State       supervisor.NodeState `json:"state"`
	Reason      string               `json:"reason,omitempty"`
	Voter       bool                 `json:"voter"`
	Version     string               `json:"version,omitempty"`
	Reboots     int                  `json:"reboots"`
	Errors      int                  `json:"errors"`
	Alpha       float64              `json:"alpha"`
	Threshold   float64              `json:"threshold"`
	Maintenance bool                 `json:"maintenance,omitempty"`
}

// Task is one task. PID is 0 while it has no process.
type Task struct {
	Name      string               `json:"name"`
	Node      string               `json:"node"`
	State     supervisor.TaskState `json:"state"`
	Reason    string               `json:"reason,omitempty"`
	PID       int                  `json:"pid"`
	Since     time.Time            `json:"since,omitzero"`
	Restarts  int                  `json:"restarts"`
	Errors    int                  `json:"errors"`
	Alpha     float64              `json:"alpha"`
	Threshold float64              `json:"threshold"`
	Phase     int64                `json:"phase"`
	Unit      string               `json:"unit,omitempty"`
	// PerRequest is set for a version that has no process between requests.
	PerRequest bool   `json:"per_request,omitempty"`
	LastError  *Error `json:"last_error,omitempty"`
	// Messages counts those that it has not read.
	Messages    int  `json:"messages,omitempty"`
	Maintenance bool `json:"maintenance,omitempty"`
	// Text, the task's own STATUS=, and Warnings come only from its own host.
	Text     string   `json:"text,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Troubled reports whether an operator should look at the task.
func (t Task) Troubled() bool { return t.State.Troubled(t.Reason) }

// Error is an error on a task's record.
type Error struct {
	Type   string    `json:"type"`
	Detail string    `json:"detail,omitempty"`
	Time   time.Time `json:"time"`
}

// Group is a group of tasks. Holder is the member of an exclusive one that is to run.
type Group struct {
	Name      string   `json:"name"`
	Members   []string `json:"members"`
	Exclusive bool     `json:"exclusive"`
	Address   string   `json:"address,omitempty"`
	Holder    string   `json:"holder,omitempty"`
}
