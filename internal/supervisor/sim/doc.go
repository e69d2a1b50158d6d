// Package sim tries policies on the real core without running anything: no
// daemon, no root and no real time.
//
// [Test] runs a scenario file, and [Verify] searches for a scenario that a
// policy fails. [Plan] says what a new policy would do now, and a [Replayer]
// what it would have done in the past.
package sim
