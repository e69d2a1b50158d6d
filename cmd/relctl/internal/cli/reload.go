package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"
)

// changePatience is how long the agent may take to store a change.
const changePatience = time.Minute

func init() { register(policies, reloadCommand) }

func reloadCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "reload",
		Short: "Put the policy directory in force now",
		Long: `Make the agent read its policy directory, and wait for the result. The agent notices changes by itself; this is for scripts that must know when, and whether, they took effect.

If the policy is rejected, the last good one stays in force, the reasons are printed and the exit status is 1.`,
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(c.Context(), changePatience)
		defer cancel()
		reloaded, err := a.agent().Reload(ctx)
		if err != nil {
			return err
		}
		a.notes.Lines(reloaded.Diagnostics.Full())
		if !reloaded.Diagnostics.HasErrors() {
			for _, reason := range reloaded.Rejected {
				a.notes.Linef("%s", reason)
			}
		}
		switch {
		case *asJSON:
			err = printJSON(a, reloaded)
		case len(reloaded.Rejected) > 0:
		case reloaded.Revision == 0:
			a.out.Linef("There is no policy yet.")
		default:
			a.out.Linef("Revision %d of the policy is in force.", reloaded.Revision)
		}
		if len(reloaded.Rejected) > 0 {
			return errors.New("the policy was rejected, and nothing has changed; mend it and reload")
		}
		return err
	}
	return c
}
