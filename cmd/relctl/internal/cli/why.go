package cli

import (
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/agent/control"
)

func init() { register(looking, whyCommand) }

func whyCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "why NAME",
		Short: "Explain what happened to a task, group or node",
		Long: `Say how a task, group or node stands, and tell its last incident: what was detected, with the task's last output; which guards held, and with what values; ` +
			`each action and its outcome; or who asked. If nothing was done, it says why. It works after a reboot, and on any host of the cluster.

A name is a task if there is one, else a group, else a node.`,
		Example:           "relctl why web\nrelctl why web --back 1\nrelctl why --node beta",
		Args:              arguments(1, 1),
		ValidArgsFunction: a.completeNames("", 1),
	}
	kind, asJSON := kindFlags(c), jsonFlag(c)
	back := c.Flags().Uint16("back", 0, "tell the incident `N` before the last")
	event := c.Flags().Uint64("event", 0, "tell the incident that event `N` belongs to")
	c.RunE = func(c *cobra.Command, args []string) error {
		chosen, err := kind()
		if err != nil {
			return err
		}
		explanation, err := a.agent().Why(c.Context(), control.WhyQuery{Name: args[0], Kind: chosen, Event: *event, Back: int(*back)})
		switch {
		case err != nil:
			return a.suggestName(c.Context(), err, args[0], chosen)
		case *asJSON:
			return printJSON(a, explanation)
		}
		report.Why(a.out, time.Local, explanation)
		return nil
	}
	return c
}
