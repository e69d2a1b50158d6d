package control

import (
	"context"

	"rel/internal/agent/internal/doctor"
)

// RouteDoctor gives a Checkup.
const RouteDoctor = "/v1/doctor"

// DefaultStateDir is where the agent keeps its state unless it is told otherwise.
const DefaultStateDir = "/var/lib/rel"

// Check is one finding: the Name of what was looked at, a Verdict, the Finding
// in words, and a Remedy unless all is well.
type Check = doctor.Check

// Verdict is how a check came out.
type Verdict = doctor.Verdict

// The verdicts. A warning is a limit or a risk that breaks nothing now.
const (
	Fine    = doctor.Fine
	Warning = doctor.Warning
	Wrong   = doctor.Wrong
)

// Checkup is what a host can do, and how its cluster is.
type Checkup struct {
	Checks []Check `json:"checks"`
}

// Doctor has the agent examine its host and its cluster.
func (c *Client) Doctor(ctx context.Context) (Checkup, error) {
	return get[Checkup](ctx, c, RouteDoctor, nil)
}

// ExamineHost makes the checks that need no agent, as the calling user.
func ExamineHost(policyDir, stateDir string) []Check {
	return doctor.Host(doctor.Setup{PolicyDir: policyDir, StateDir: stateDir})
}
