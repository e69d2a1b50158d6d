// Package doctor checks what a host can do. It changes nothing.
package doctor

import (
	"fmt"
	"strings"

	"rel/internal/ariel/rcode"
	"rel/internal/units"
	"rel/internal/units/host"
	"rel/internal/units/systemd"
)

// Verdict is how a check came out.
type Verdict string

// The verdicts.
const (
	Fine    Verdict = "ok"
	Warning Verdict = "warning"
	Wrong   Verdict = "wrong"
)

// Check is one finding. Names are stable.
type Check struct {
	Name    string  `json:"name"`
	Verdict Verdict `json:"verdict"`
	Finding string  `json:"finding"`
	Remedy  string  `json:"remedy,omitempty"`
}

// Checks collects findings.
type Checks []Check

// Fine adds a finding that needs no remedy.
func (c *Checks) Fine(name, format string, args ...any) {
	*c = append(*c, Check{Name: name, Verdict: Fine, Finding: fmt.Sprintf(format, args...)})
}

// Add adds a finding in the form of ReL's errors: "cause; next step".
func (c *Checks) Add(name string, verdict Verdict, format string, args ...any) {
	finding, remedy := fmt.Sprintf(format, args...), ""
	if i := strings.LastIndex(finding, "; "); i >= 0 {
		finding, remedy = finding[:i], finding[i+2:]
	}
	*c = append(*c, Check{name, verdict, finding, remedy})
}

// Setup is how a host's agent is run. Without an agent, only the directories are known.
type Setup struct {
	PolicyDir, StateDir string
	Driver              units.DriverKind
	Watchdog            string
	// Node and Voter say what Program asks of this host.
	Node    string
	Voter   bool
	Program *rcode.Program
}

// Host checks a host. A missing ability is wrong if the policy relies on it, and else a warning.
func Host(setup Setup) Checks {
	var c Checks
	needs := needsOf(setup)
	c.manager(setup.Driver, systemd.Available(), needs)
	c.kernel(host.Examine(), needs)
	c.stateDisk(setup.StateDir)
	c.policyDir(setup.PolicyDir)
	c.watchdog(setup.Watchdog)
	c.fences(setup)
	return c
}
