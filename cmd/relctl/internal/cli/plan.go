package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/sim"
)

func init() { register(policies, planCommand) }

// planned is a plan, as JSON gives it.
type planned struct {
	// Revision is the policy that would be replaced.
	Revision uint64       `json:"revision"`
	Stale    bool         `json:"stale"`
	Changes  []sim.Change `json:"changes"`
}

func planCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "plan DIR",
		Short: "Show what a new policy would do now",
		Long: `Say which tasks would start, stop, restart or go back to systemd, and which rules would fire at once, if the files in DIR replaced the whole policy now. ` +
			`Nothing changes. relctl reads DIR as you, and does the work on a copy of the database.`,
		Example: "cp -r /etc/rel.d draft\nrelctl plan draft",
		Args:    arguments(1, 1),
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		program, err := a.compileDraft(c.Context(), args[0])
		if err != nil {
			return err
		}
		database, err := a.agent().Database(c.Context())
		if err != nil {
			return err
		}
		state, err := supervisor.RestoreState(database.Snapshot)
		if err != nil {
			return err
		}
		state.Now = max(state.Now, database.Now)
		changes, err := sim.Plan(state, program)
		switch {
		case err != nil:
			return fmt.Errorf("cannot make a plan: %w", err)
		case *asJSON:
			return printJSON(a, planned{state.Policy.Revision, database.Stale, changes})
		case database.Stale:
			report.Stale(a.notes, database.Node)
		}
		report.Plan(a.out, changes)
		return nil
	}
	return c
}

// compileDraft reads a policy as check does, and prints what check would.
func (a *app) compileDraft(ctx context.Context, path string) (*rcode.Program, error) {
	program, diagnostics := checkPolicy([]string{path}, control.DefaultPolicyDir, a.thisMachine(ctx))
	a.notes.Lines(diagnostics.Full())
	if program == nil {
		return nil, errReported
	}
	return program, nil
}
