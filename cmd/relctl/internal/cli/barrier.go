package cli

import (
	"time"

	"github.com/spf13/cobra"

	"rel/internal/ariel/rcode"
)

func init() { register(masking, barrierCommand) }

func barrierCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "barrier GROUP",
		Short: "Wait for the other members of a group",
		Long: "From a task of the group, wait until all its members wait too. Those that are stopped, isolated or replaced are not waited for. " +
			"After the time-out the missing are named, and the exit status is 1.",
		Example: "relctl barrier workers --timeout 10s",
		Args:    arguments(1, 1), ValidArgsFunction: a.completeNames(rcode.GroupKind, 1),
	}
	timeout := durationFlag(c, "timeout", time.Minute, "give up after `DURATION`")
	c.RunE = func(c *cobra.Command, args []string) error {
		return a.application().Barrier(c.Context(), args[0], *timeout)
	}
	return c
}
