package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"rel/client"
)

func init() { register(applications, recvCommand) }

func recvCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "recv",
		Short: "Wait for a message from a rule",
		Long: `Wait for the task's oldest message from SEND or WARN, through restarts of the agent, then print and acknowledge it. If none comes in time, the exit status is 1.

The line is send or warn, then the values, then about=NAME and error=TYPE if the rule fired for an entity or an error.`,
		Example: "relctl recv --timeout 30s --json",
	}
	asJSON := jsonFlag(c)
	timeout := durationFlag(c, "timeout", 0, "give up after `DURATION`")
	c.RunE = func(c *cobra.Command, _ []string) error {
		waiting, stop := within(c.Context(), *timeout)
		defer stop()
		agent := a.application()
		message, err := agent.Receive(waiting)
		switch {
		case err != nil && waiting.Err() != nil:
			return fmt.Errorf("no message came within %v", *timeout)
		case err != nil:
			return err
		case *asJSON:
			err = printJSON(a, message)
		default:
			a.out.Linef("%s", spellMessage(message))
			err = a.out.Err()
		}
		if err != nil {
			return fmt.Errorf("cannot print the message, which stays in the mailbox: %w", err)
		}
		ctx, cancel := context.WithTimeout(c.Context(), notifyPatience)
		defer cancel()
		if err := agent.Acknowledge(ctx, message.ID); err != nil {
			return fmt.Errorf("%w; the message may come again", err)
		}
		return nil
	}
	return c
}

func spellMessage(m client.Message) string {
	words := []string{string(m.Kind)}
	for _, value := range m.Values {
		words = append(words, strconv.FormatInt(value, 10))
	}
	if m.About != "" {
		words = append(words, "about="+m.About)
	}
	if m.Error != "" {
		words = append(words, "error="+m.Error)
	}
	return strings.Join(words, " ")
}
