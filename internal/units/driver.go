// Package units is the contract between the agent and the drivers that act on
// processes. Drivers decide nothing: they do as told and report what happens.
package units

import (
	"context"
	"io"
	"net/netip"
	"time"
)

// DriverKind names a driver, as reld --driver and the status do.
type DriverKind string

// The drivers.
const (
	SystemdDriver DriverKind = "systemd"
	DirectDriver  DriverKind = "direct"
)

// Driver runs the tasks of one host. It is safe for concurrent use.
type Driver interface {
	// Attach takes charge of a task, without starting or stopping anything. It
	// finds what an earlier agent left, running or ended.
	Attach(ctx context.Context, spec Spec) (Task, error)
	// Owner names the attached task that a process belongs to.
	Owner(pid int) (task string, ok bool)
	// Lease is what lets this host run exclusive tasks.
	Lease() Lease
	// Limitations says what this host cannot do, each with its remedy.
	Limitations() []string
	// Close stops watching. Tasks go on running and stay managed.
	Close() error
}

// Spec describes a task. Exactly one of Unit and Command is set.
type Spec struct {
	// Name is any printable text of up to 128 bytes.
	Name        string
	Unit        string
	Command     []string
	User        string
	Directory   string
	Env         []string
	MemoryBytes int64
	CPUPercent  int
	// Notify delays readiness until the task sends READY=1.
	Notify bool
	// Network gives the task a namespace of its own, with this address.
	Network netip.Prefix
	// Watchdog is the period that the task is told in WATCHDOG_USEC.
	Watchdog time.Duration
	// Exclusive tasks are started by Start alone, never by a boot or by hand,
	// and are killed when the host's lease lapses.
	Exclusive bool
}

// StartOptions hold what differs from one start to the next.
type StartOptions struct {
	// Isolated starts the task in an empty network namespace.
	Isolated bool
	// Env is added to the environment.
	Env []string
}

// Task is one attached task. Its caller makes one call at a time, except that
// Status, LastHeartbeat, Warnings, Output and LastOutput may be called at any
// time. Every method is idempotent, and gives up promptly when its context ends.
type Task interface {
	// Changed receives a value when Status may differ from its last answer.
	Changed() <-chan struct{}
	// Status answers from memory.
	Status() Status
	// Update replaces the spec for the next start. Name and Unit stay the same.
	Update(ctx context.Context, spec Spec) error
	// Start first ends whatever an earlier instance left behind, and returns
	// once a new instance exists, ready or not. By then Status shows it, as
	// Current or in Ended. A live instance is left as it is and returned.
	Start(ctx context.Context, options StartOptions) (InstanceID, error)
	// Stop asks the task to end, kills it after its grace period, and returns
	// when none of its processes is left. A frozen task is thawed first.
	Stop(ctx context.Context) error
	// Kill is Stop with no grace period.
	Kill(ctx context.Context) error
	// Hold keeps anything but Start from starting the task, across reboots.
	// Start works whether or not the task is held.
	Hold(ctx context.Context, held bool) error
	// Freeze suspends or resumes every process of the task.
	Freeze(ctx context.Context, frozen bool) error
	// Isolate cuts the task off from the network, or reconnects it. The cut
	// outlasts the agent. It fails if the cut cannot be enforced.
	Isolate(ctx context.Context, isolated bool) error
	// LastHeartbeat is the CLOCK_MONOTONIC time of the current instance's last
	// WATCHDOG=1, or zero before its first.
	LastHeartbeat(ctx context.Context) (time.Duration, error)
	// Warnings names the parts of the spec that have no effect on this host.
	Warnings() []string
	// Output copies the last lines of the task's output to w, and then, if
	// follow is set, new ones until ctx ends.
	Output(ctx context.Context, w io.Writer, lines int, follow bool) error
	// LastOutput gives about that many of the last lines of one recent instance,
	// without those of its successor.
	LastOutput(ctx context.Context, id InstanceID, lines int) ([]byte, error)
	// Release lets go of the task for good. A unit goes on running, with its
	// own settings back; a command is stopped.
	Release(ctx context.Context) error
}
