// Package rcode defines the compiled form of an Ariel policy: the
// declarations that agents act on, and the rules that RINT runs.
//
// Entities are referred to by name. Tasks, groups and functions keep the
// spelling of their declaration; node names are in lower case.
package rcode

import (
	"net/netip"
	"time"
)

// Program is a whole policy. It is never changed once compiled or loaded.
type Program struct {
	Nodes      []Node      `json:"nodes,omitempty"`
	Tasks      []Task      `json:"tasks,omitempty"`
	Groups     []Group     `json:"groups,omitempty"`
	Functions  []Function  `json:"functions,omitempty"`
	Blocks     []Block     `json:"blocks,omitempty"`
	Stables    []Stable    `json:"stables,omitempty"`
	Injections []Injection `json:"injections,omitempty"`
	Sections   []Section   `json:"sections,omitempty"`

	// DefaultKills is set by DA = KILL. Otherwise the default action restarts.
	DefaultKills bool `json:"default_kills,omitempty"`
	// NodeTimeout is the silence after which a node is down; zero for the default.
	NodeTimeout time.Duration `json:"node_timeout,omitempty"`
	// NodeHeartbeat is how often nodes announce themselves; zero for the default.
	NodeHeartbeat time.Duration `json:"node_heartbeat,omitempty"`

	// Undeclared lists what a fragment uses without declaring it, as "task 3".
	// The program holds a stand-in for each, and must not be deployed.
	Undeclared []string `json:"undeclared,omitempty"`
}

// Position is a place in a source file. Lines and columns count from 1.
type Position struct {
	File   string `json:"file"`
	Line   int    `json:"line"`
	Column int    `json:"column"`
}

// Role is the part that a classic script expects a node to play.
type Role string

// The roles of DEFINE. Managers and backups correspond to voters.
const (
	Manager Role = "manager"
	Backup  Role = "backup"
	Agent   Role = "agent"
)

// Node is a host. One that has only a number is named by it: "0".
type Node struct {
	Name  string   `json:"name"`
	Pos   Position `json:"pos"`
	Fence []string `json:"fence,omitempty"`
	Role  Role     `json:"role,omitempty"`
	Alpha Alpha    `json:"alpha"`
}

// Standby says whether a task waits to be asked for.
type Standby string

// The kinds of spare. An ordinary task has the empty Standby.
const (
	ColdSpare Standby = "cold"
	WarmSpare Standby = "warm"
)

// Task is a supervised service.
type Task struct {
	Name string   `json:"name"`
	Pos  Position `json:"pos"`
	// Node is empty when the policy names none.
	Node string `json:"node,omitempty"`
	// EveryNode makes this the pattern for one task per node, NAME@NODE, and
	// for a group of them called NAME. Rules refer to that group.
	EveryNode bool      `json:"every_node,omitempty"`
	Standby   Standby   `json:"standby,omitempty"`
	Process   Process   `json:"process"`
	Watchdog  *Watchdog `json:"watchdog,omitempty"`
	Probes    []Probe   `json:"probes,omitempty"`
	Alpha     Alpha     `json:"alpha"`
	// Needs lists the tasks and groups that must be running before it starts.
	Needs []Entity `json:"needs,omitempty"`
	// PerRequest is set for a version of a block that has no process of its
	// own: its command is run for each request.
	PerRequest bool `json:"per_request,omitempty"`
}

// Process says what a task runs. Exactly one of Unit and Command is set.
type Process struct {
	Unit        string       `json:"unit,omitempty"`
	Command     []string     `json:"command,omitempty"`
	User        string       `json:"user,omitempty"`
	Directory   string       `json:"directory,omitempty"`
	Env         []string     `json:"env,omitempty"`
	MemoryBytes int64        `json:"memory_bytes,omitempty"`
	CPUPercent  int          `json:"cpu_percent,omitempty"`
	Notify      bool         `json:"notify,omitempty"`
	Network     netip.Prefix `json:"network,omitzero"`
}

// Watchdog expects a heartbeat every Period. Its ON ERROR clauses are compiled
// into a section whose guard is the Silent atom.
type Watchdog struct {
	Period time.Duration `json:"period"`
}

// ProbeKind is the way in which a probe asks.
type ProbeKind string

// The kinds of probe.
const (
	HTTPProbe ProbeKind = "http"
	TCPProbe  ProbeKind = "tcp"
	ExecProbe ProbeKind = "exec"
)

// Probe is a periodic health check, with its defaults filled in.
type Probe struct {
	Kind ProbeKind `json:"kind"`
	// Address is the URL of an HTTP probe or the host:port of a TCP probe.
	Address string        `json:"address,omitempty"`
	Command []string      `json:"command,omitempty"`
	Every   time.Duration `json:"every"`
	Timeout time.Duration `json:"timeout"`
	// Grace is how long after a start failures are not counted, unless the
	// probe has already passed once.
	Grace time.Duration `json:"grace"`
	// Failures is the number of failures in a row that makes an error.
	Failures int `json:"failures"`
}

// Alpha configures an alpha-count, with its defaults filled in.
type Alpha struct {
	Threshold float64       `json:"threshold"`
	Factor    float64       `json:"factor"`
	Period    time.Duration `json:"period"`
}

// DefaultAlpha is the alpha-count of an entity that declares none.
func DefaultAlpha() Alpha { return Alpha{Threshold: 3, Factor: 0.5, Period: time.Minute} }

// Group is a named set of tasks, in order of preference.
type Group struct {
	Name      string       `json:"name"`
	Pos       Position     `json:"pos"`
	Members   []string     `json:"members"`
	Exclusive bool         `json:"exclusive,omitempty"`
	Address   netip.Prefix `json:"address,omitzero"`
}

// Function is a command that CALL runs. One that has only a number is named by it.
type Function struct {
	Name    string        `json:"name"`
	Pos     Position      `json:"pos"`
	Command []string      `json:"command"`
	Timeout time.Duration `json:"timeout"`
}

// Injection is a classic INJECT statement, which only the simulator honours.
type Injection struct {
	// Malicious is set for MFAULT, and clear for BFAULT.
	Malicious bool          `json:"malicious,omitempty"`
	Target    Entity        `json:"target"`
	After     time.Duration `json:"after"`
}
