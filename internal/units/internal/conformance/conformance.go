// Package conformance is the one test suite that every driver passes. It runs
// real processes, and looks at them from outside.
//
// The test binary plays three parts: the test, a task (see worker), and an
// agent that can be killed or frozen (see runAgent).
package conformance

import (
	"fmt"
	"os"
	"testing"

	"rel/internal/units"
)

// Subject is a driver under test.
type Subject struct {
	// Open opens the driver. Given the same directories, it must find what it
	// left. A grace period of a second or two keeps the suite quick.
	Open func(stateDir, runtimeDir string) (units.Driver, error)
	// Privileged says that the suite runs as root inside a test host, where it
	// may mount, filter packets and choose PIDs.
	Privileged bool
}

// RunHelperIfAsked must be called by TestMain. It does not return if the suite
// started this process to play a task or an agent.
func RunHelperIfAsked(subject Subject) {
	if len(os.Args) != 3 {
		return
	}
	var err error
	switch os.Args[1] {
	case workerRole:
		err = runWorker(os.Args[2])
	case agentRole:
		err = runAgent(subject, os.Args[2])
	default:
		return
	}
	fmt.Fprintln(os.Stderr, err)
	os.Exit(1)
}

type testCase struct {
	name string
	run  func(*fixture)
}

// Run runs every case that the subject's privileges allow.
func Run(t *testing.T, subject Subject) {
	t.Helper()
	cases := []testCase{
		{"StartAndStop", startAndStop},
		{"Endings", endings},
		{"EndedIsBounded", endedIsBounded},
		{"GracePeriod", gracePeriod},
		{"CancelledStop", cancelledStop},
		{"StopLeavesNothing", stopLeavesNothing},
		{"SuccessorWaitsForLingeringChild", successorWaitsForLingeringChild},
		{"RestartInEveryState", restartInEveryState},
		{"FailedStartsThenMended", failedStartsThenMended},
		{"Freeze", freeze},
		{"UpdateHoldRelease", updateHoldRelease},
		{"Owner", owner},
		{"TextStaysText", textStaysText},
		{"OddNames", oddNames},
		{"CleanSlate", cleanSlate},
		{"Output", output},
		{"Notify", notifyMessages},
		{"SystemdNotify", systemdNotify},
		{"MainPID", mainPID},
		{"NobodySpeaksForAnother", nobodySpeaksForAnother},
		{"FloodStarvesNobody", floodStarvesNobody},
		{"AdoptsAfterRestart", adoptsAfterRestart},
		{"AdoptsAfterAgentIsKilled", adoptsAfterAgentIsKilled},
		{"DiedMeanwhile", diedMeanwhile},
		{"LeaseGatesStart", leaseGatesStart},
		{"LeaseLapses", leaseLapses},
		{"LeaseIsRenewed", leaseIsRenewed},
		{"LeaseOutlivesRestart", leaseOutlivesRestart},
		{"LeaseLapsesWithoutAgent", leaseLapsesWithoutAgent},
	}
	if subject.Privileged {
		cases = append(cases, []testCase{
			{"User", user},
			{"ReusedPID", reusedPID},
			{"FullDisk", fullDisk},
			{"Isolation", isolation},
			{"StartIsolated", startIsolated},
			{"Network", network},
		}...)
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { c.run(newFixture(t, subject)) })
	}
}
