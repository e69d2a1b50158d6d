package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

// doctorPatience is how long an agent may take before it counts as stuck.
const doctorPatience = 10 * time.Second

func init() { register(looking, doctorCommand) }

func doctorCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "doctor",
		Short: "Check what this host can do, and how its cluster is",
		Long: `Check the kernel, systemd, cgroups, isolation, the state disk, the policy directory, fence commands and the watchdog; ` +
			`and in a cluster the quorum, the voters, versions, the certificate, clocks and the hosts' copies of the policy. ` +
			`Each finding that is not ok comes with a remedy. Nothing changes.

If no agent answers, the host is still checked. The exit status is 1 if something is wrong, and 0 if there are only warnings.`,
	}
	asJSON := jsonFlag(c)
	policyDir := c.Flags().String("policy-dir", control.DefaultPolicyDir, "check `DIR` as the policy directory if no agent answers")
	stateDir := c.Flags().String("state-dir", control.DefaultStateDir, "check `DIR` as the state directory if no agent answers")
	c.RunE = func(c *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(c.Context(), doctorPatience)
		defer cancel()
		checkup, err := a.agent().Doctor(ctx)
		if err != nil {
			finding, remedy, _ := strings.Cut(err.Error(), "; ")
			checkup.Checks = append([]control.Check{{Name: "agent", Verdict: control.Wrong, Finding: finding, Remedy: remedy}},
				control.ExamineHost(*policyDir, *stateDir)...)
		}
		tally := map[control.Verdict]int{}
		for _, check := range checkup.Checks {
			tally[check.Verdict]++
		}
		if err = nil; *asJSON {
			err = printJSON(a, checkup)
		} else {
			a.printChecks(checkup.Checks, tally)
		}
		if tally[control.Wrong] > 0 {
			return errReported
		}
		return err
	}
	return c
}

func (a *app) printChecks(checks []control.Check, tally map[control.Verdict]int) {
	styles := map[control.Verdict]screen.Style{control.Fine: screen.Good, control.Warning: screen.Caution, control.Wrong: screen.Bad}
	width := 0
	for _, check := range checks {
		width = max(width, len(check.Name))
	}
	for _, check := range checks {
		verdict, name := fmt.Sprintf("%-9s", check.Verdict), fmt.Sprintf("%-*s  ", width, check.Name)
		a.out.Hang(screen.Span{Text: check.Finding}, screen.Span{Style: styles[check.Verdict], Text: verdict}, screen.Span{Text: name})
		if check.Remedy != "" {
			a.out.Hang(screen.Span{Style: screen.Bold, Text: "Remedy: " + check.Remedy}, screen.Span{Text: strings.Repeat(" ", len(verdict+name))})
		}
	}
	a.out.Line()
	switch warnings := report.Count(tally[control.Warning], "warning"); tally[control.Wrong] {
	case 0:
		a.out.Linef("Nothing is wrong; %s.", warnings)
	case 1:
		a.out.Linef("1 thing is wrong; %s.", warnings)
	default:
		a.out.Linef("%d things are wrong; %s.", tally[control.Wrong], warnings)
	}
}
