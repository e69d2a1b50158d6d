package cli

import (
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor/sim"
)

func init() { register(policies, verifyCommand) }

const maxFaults = 8

// verified is the result of a search, as JSON gives it.
type verified struct {
	OK bool `json:"ok"`
	sim.Report
}

func verifyCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "verify [PATH...]",
		Short: "Search for faults that a policy does not recover from",
		Long: `Try every sequence of crashes, crash loops, hangs and losses of hosts, up to a length, in virtual time. Without a path, try the policy directory. No agent is needed, and nothing is started.

The shortest sequence that leaves a service down for good, makes the rules loop, or reboots a majority of the voters makes the exit status 1. ` +
			`It is explained on standard error, and written to standard output as a scenario that relctl test runs. Each further fault multiplies the time by about three times the number of tasks.`,
		Example: "relctl verify\nrelctl verify --faults 3 new.ariel > found.scenario",
		Args:    arguments(0, unlimited),
	}
	asJSON := jsonFlag(c)
	faults := &boundedCount{2, maxFaults}
	c.Flags().Var(faults, "faults", fmt.Sprintf("try sequences of up to `K` faults, at most %d", maxFaults))
	c.RunE = func(c *cobra.Command, paths []string) error {
		if len(paths) == 0 {
			paths = []string{control.DefaultPolicyDir}
		}
		program, diagnostics := checkPolicy(paths, control.DefaultPolicyDir, a.thisMachine(c.Context()))
		if program == nil {
			a.notes.Lines(diagnostics.Full())
			return errReported
		}
		options := sim.VerifyOptions{Faults: faults.value}
		for _, path := range paths {
			// The scenario must find the policy from wherever it is saved.
			absolute, err := filepath.Abs(path)
			if err != nil {
				return err
			}
			options.Paths = append(options.Paths, absolute)
		}
		meter := progressMeter{to: a.notes, most: faults.value, shown: time.Now()}
		options.Progress = meter.show
		found, err := sim.Verify(c.Context(), program, options)
		meter.erase()
		if err != nil && found.Faults >= 0 {
			return fmt.Errorf("cannot finish the search: %w; all sequences of up to %s pass", err, report.Count(found.Faults, "fault"))
		} else if err != nil {
			return fmt.Errorf("cannot verify the policy: %w", err)
		}
		if *asJSON {
			err = printJSON(a, verified{found.Finding == nil, found})
		} else {
			a.showVerdict(found)
		}
		if found.Finding != nil {
			return errReported
		}
		return err
	}
	return c
}

func (a *app) showVerdict(found sim.Report) {
	if f := found.Finding; f != nil {
		a.notes.Line(screen.Span{Style: screen.Bad, Text: fmt.Sprintf("After %s, %s.", report.Count(len(f.Faults), "fault"), f.Summary)})
		for _, line := range f.History {
			a.notes.Line(screen.Span{Style: screen.Faint, Text: line})
		}
		a.notes.Linef("In the end: %s.", f.Problem)
		a.notes.Linef("This scenario fails under relctl test until the policy is mended:")
		a.notes.Line()
		a.out.Lines(f.Scenario)
		return
	}
	a.out.Linef("No sequence of up to %s leaves a service down, loops or reboots a majority.", report.Count(found.Faults, "fault"))
	a.out.Linef("Tried %s on %s, allowing %.0f minutes for each recovery.",
		report.Count(found.Sequences, "sequence"), nameSome(found.Hosts), found.Horizon.Minutes())
	if len(found.Unwatched) > 0 {
		a.out.Linef("Not tried: hangs of %s, which no watchdog or probe would notice.", nameSome(found.Unwatched))
	}
}

func nameSome(names []string) string {
	const shown = 8
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// progressMeter keeps one line of a terminal up to date.
type progressMeter struct {
	to    *screen.Screen
	most  int
	shown time.Time
	width int
}

func (m *progressMeter) show(p sim.Progress) {
	if !m.to.Terminal || time.Since(m.shown) < 250*time.Millisecond {
		return
	}
	m.erase()
	line := fmt.Sprintf("%d of %d faults: %.0f%%, %d tried", p.Faults, m.most, 100*p.Done, p.Sequences)
	fmt.Fprint(m.to.Out, line)
	m.shown, m.width = time.Now(), len(line)
}

func (m *progressMeter) erase() {
	if m.width > 0 {
		fmt.Fprint(m.to.Out, "\r", strings.Repeat(" ", m.width), "\r")
	}
}
