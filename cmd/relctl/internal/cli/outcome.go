package cli

import (
	"fmt"

	"github.com/spf13/cobra"
)

func init() { register(masking, outcomeCommand) }

func outcomeCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "outcome",
		Short: "Wait for what ON SUCCESS or ON ERROR delivers",
		Long: "From a task that a block names in ON SUCCESS or ON ERROR, wait for the outcome of a call. " +
			"Print the line \"success BLOCK\" and then the answer, or \"failure BLOCK\" and then the reason. If none comes in time, the exit status is 1.",
		Example: "while relctl outcome --json >>/var/log/calls; do :; done",
	}
	asJSON := jsonFlag(c)
	timeout := durationFlag(c, "timeout", 0, "give up after `DURATION`")
	c.RunE = func(c *cobra.Command, _ []string) error {
		ctx, cancel := within(c.Context(), *timeout)
		defer cancel()
		outcome, err := a.application().NextOutcome(ctx)
		switch {
		case err != nil && ctx.Err() != nil:
			return fmt.Errorf("no outcome came within %v", *timeout)
		case err != nil:
			return err
		}
		word, data := "success", outcome.Result
		if outcome.Err != nil {
			word, data = "failure", []byte(outcome.Err.Error()+"\n")
		}
		if *asJSON {
			return printJSON(a, struct {
				Outcome string `json:"outcome"`
				Block   string `json:"block"`
				payload
			}{word, outcome.Block, payloadOf(data)})
		}
		a.out.Linef("%s %s", word, outcome.Block)
		return a.printPayload(data, false)
	}
	return c
}
