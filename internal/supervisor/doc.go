// Package supervisor decides. It folds the events of the log into a database,
// runs the policy's r-code against it, and says what the agents must do.
//
// The fold is a pure function: [State.Apply] reads no clock, starts no
// goroutine and never depends on the order of a map. Every host folds the same
// log and so reaches the same decisions, with no leader among them. The daemon,
// the simulator and replay all run this code.
//
// Decisions are kept in the state until they are answered: an [Order] on a
// task, a [Job], a [Departure] or a timer. An agent that restarts reads them
// there, and one that reads them twice finds that nothing is left to do.
//
// To follow an event: event.go and codec.go say what the log holds, and apply.go
// takes one. Its body changes tasks and nodes (reports.go, node.go, command.go,
// policy.go). The rules that read them run (rint.go), and their actions are
// taken step by step (run.go, step.go). At last each task that was touched gets
// its next order (lifecycle.go).
package supervisor
