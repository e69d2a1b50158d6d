package cli

import (
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/supervisor"
	"rel/internal/supervisor/sim"
)

func init() { register(policies, replayCommand) }

func replayCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "replay --policy DIR",
		Short: "Show where another policy would have acted differently",
		Long: `Run the stored log under the policy in DIR, and list the faults and commands that it would have answered differently from the policy of the time. ` +
			`Nothing changes. relctl reads DIR as you, and does the work itself.

The other policy meets the same faults, provided that it has that task running. What it does differently is taken to succeed at once.`,
		Example: "relctl replay --policy draft",
	}
	asJSON := jsonFlag(c)
	dir := c.Flags().String("policy", "", "replay under the policy in `DIR`")
	all := c.Flags().Bool("all", false, "list every difference, and not only the last 20")
	c.RunE = func(c *cobra.Command, _ []string) error {
		if *dir == "" {
			return misuse("give the policy to try, with --policy DIR")
		}
		program, err := a.compileDraft(c.Context(), *dir)
		if err != nil {
			return err
		}
		var replayer *sim.Replayer
		var replayed report.Replayed
		err = a.agent().Log(c.Context(),
			func(start *supervisor.State) (err error) {
				replayed.Whole = start.Events == 0
				replayer, err = sim.NewReplayer(start, program)
				return err
			},
			func(e supervisor.Event) {
				if replayed.Events++; replayed.Since.IsZero() {
					replayed.Since = e.Wall
				}
				replayer.Apply(e)
			})
		if err != nil {
			return err
		}
		replayed.Compared, replayed.Differences = replayer.Compared(), replayer.Differences()
		if *asJSON {
			return printJSON(a, replayed)
		}
		report.Replay(a.out, time.Local, replayed, *all)
		return nil
	}
	return c
}
