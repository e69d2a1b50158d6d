package units

import (
	"errors"
	"syscall"
)

// InstanceID tells one run of a task from every other, across agent restarts
// and reboots.
type InstanceID string

// MaxEnded is the number of ended instances that a Status remembers.
const MaxEnded = 8

// ErrNeedsRestart is returned when an instance that started in an empty
// network namespace is to be reconnected: only a new instance can be.
var ErrNeedsRestart = errors.New("the task started while isolated, and needs a restart to reach the network")

// Status is what a driver knows of a task.
type Status struct {
	// Current is the live instance. Its ID is empty if there is none.
	Current Instance
	// Ended lists the latest instances that have ended, oldest first, so that
	// a slow reader misses none.
	Ended []Ending
}

// Instance is one run of a task.
type Instance struct {
	ID     InstanceID
	PID    int
	Ready  bool
	Frozen bool
	// Text is the last STATUS= that the task sent.
	Text string
	// Triggers counts the WATCHDOG=trigger messages that it has sent.
	Triggers int
}

// Reason is why an instance ended.
type Reason int

// The reasons.
const (
	// Vanished means that it ended unobserved, and left no exit status.
	Vanished Reason = iota
	// Exited means that the main process exited by itself, with Code.
	Exited
	// Signalled means that Signal ended the main process.
	Signalled
	// OutOfMemory means that the kernel's OOM killer ended it.
	OutOfMemory
	// WatchdogKilled means that systemd ended it for its watchdog.
	WatchdogKilled
	// Requested means that Stop, Kill or Release ended it.
	Requested
	// StoppedOutside means that a person, a package or a shutdown had systemd
	// stop or restart it. That is no fault.
	StoppedOutside
	// LeaseLapsed means that it was exclusive, and the host's lease ran out.
	LeaseLapsed
)

// Ending is the end of an instance.
type Ending struct {
	ID     InstanceID
	PID    int
	Reason Reason
	Code   int
	Signal syscall.Signal
	// Detail is the driver's own account, where it adds to the other fields.
	Detail string
}
