package cli

import (
	"time"

	"github.com/spf13/cobra"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func init() { register(steering, maintenanceCommand) }

func maintenanceCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "maintenance",
		Short: "Withhold recovery while you work",
		Long: "During maintenance of a task, a group, a node or everything, errors are still recorded, " +
			"but the actions that would answer them, fencing included, are withheld and recorded. Operators' commands still work.",
		Example: "relctl maintenance on web --for 30m\nrelctl maintenance off --all",
	}
	c.AddCommand(
		maintenanceSwitch(a, supervisor.CommandMaintenanceOn, &cobra.Command{Use: "on NAME|--all", Short: "Begin maintenance"}),
		maintenanceSwitch(a, supervisor.CommandMaintenanceOff, &cobra.Command{Use: "off NAME|--all", Short: "End maintenance"}),
	)
	return c
}

func maintenanceSwitch(a *app, verb supervisor.CommandVerb, c *cobra.Command) *cobra.Command {
	c.Args, c.ValidArgsFunction = arguments(0, 1), a.completeNames("", 1)
	all := c.Flags().Bool("all", false, "everything, on every host")
	kind, asJSON, lasts := kindFlags(c), jsonFlag(c), new(time.Duration)
	if verb == supervisor.CommandMaintenanceOn {
		lasts = durationFlag(c, "for", 0, "end it after `DURATION`, a year at most")
	}
	c.RunE = func(c *cobra.Command, args []string) (err error) {
		command := control.Command{Verb: verb, For: *lasts}
		if command.Kind, err = kind(); err != nil {
			return err
		}
		if len(args) > 0 {
			command.Target = args[0]
		}
		// An empty name, as from an unset variable, must not come to mean everything.
		if *all && (len(args) > 0 || command.Kind != "") || !*all && command.Target == "" {
			return misuse("give either a task, group or node, or --all")
		}
		return a.order(c.Context(), command, *asJSON)
	}
	return c
}
