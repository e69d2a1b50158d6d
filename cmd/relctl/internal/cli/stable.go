package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"rel/client"
	"rel/internal/agent/control"
)

func init() { register(masking, stableCommand) }

func stableCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:     "stable",
		Short:   "Write or read a stable value",
		Long:    "A stable value is replicated, and changes only when as many writes in a row agree as its STABLE declaration asks for.",
		Example: "relctl stable put offset 1042\nrelctl stable get offset",
	}
	c.AddCommand(stablePutCommand(a), stableGetCommand(a))
	return c
}

func stablePutCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "put NAME [VALUE]",
		Short: "Make one write",
		Long: "Write VALUE, or else standard input, of at most 16 KiB, and wait until the write is stored. " +
			"Print \"in force\" if the value is now that, and \"pending\" if more writes must agree. Tasks may write, and so may root on a voter.",
		Args: arguments(1, 2), ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) (err error) {
		var value []byte
		if len(args) == 2 {
			value = []byte(args[1])
		} else if value, err = a.readPayload(); err != nil {
			return err
		}
		var written control.Written
		if written.InForce, err = a.application().Stable(args[0]).Put(c.Context(), value); errors.Is(err, client.ErrNotATask) {
			written, err = a.agent().PutStable(c.Context(), args[0], value)
		}
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(a, written)
		case written.InForce:
			a.out.Linef("in force")
		default:
			a.out.Linef("pending")
		}
		return nil
	}
	return c
}

func stableGetCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "get NAME",
		Short: "Print the value",
		Long:  "Print the value as it was written. If it has none yet, or the log is out of reach, the exit status is 1.",
		Args:  arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		value, err := a.getStable(c.Context(), args[0])
		if err != nil {
			return err
		}
		return a.printPayload(value, *asJSON)
	}
	return c
}

func (a *app) getStable(ctx context.Context, name string) ([]byte, error) {
	value, err := a.application().Stable(name).Get(ctx)
	if !errors.Is(err, client.ErrNotATask) {
		return value, err
	}
	stable, err := a.agent().GetStable(ctx, name)
	if err == nil && !stable.Set {
		err = fmt.Errorf("cannot read %s: %w", name, client.ErrUnset)
	}
	return stable.Value, err
}
