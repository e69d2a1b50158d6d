// Package detect finds tasks that are alive but not working: watchdogs wait
// for heartbeats, and probes ask. Both report only changes.
//
// A detector cannot see that its task was frozen or starved, but it can see
// that its own timer woke late. It then assumes that the task was held up too,
// and gives it another chance. The wall clock is never used.
package detect

// State is what is known of an incarnation when a detector starts on it.
type State int

// The states. Healthy and Failed carry on from an earlier run, as after an
// agent restart or when a frozen task is thawed.
const (
	// Fresh has sent no heartbeat, or passed no probe, so far.
	Fresh State = iota
	Healthy
	Failed
)

// maxPardons is how many stalls in a row excuse a task. Without a limit, a
// host that is always overloaded would never detect anything.
const maxPardons = 5
