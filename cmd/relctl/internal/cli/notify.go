package cli

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/client"
	"rel/internal/agent/control"
)

const (
	// heartbeatPatience is how long this process stays, so that the agent can see whose it is.
	heartbeatPatience = 500 * time.Millisecond
	notifyPatience    = 30 * time.Second
)

func init() { register(applications, notifyCommand) }

// application talks to the agent as the task that this process belongs to.
func (a *app) application() *client.Client {
	return client.New(cmp.Or(a.Getenv("REL_APP_SOCKET"), control.AppSocket(a.socket())))
}

func notifyCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:     "notify",
		Short:   "Send a heartbeat, a phase or an error",
		Long:    "Tell the agent something, from a script that runs as a task. The agent knows the task by the calling process.",
		Example: "relctl notify heartbeat\nrelctl notify phase 2\nrelctl notify error 17 \"the queue is corrupt\"",
	}
	c.AddCommand(heartbeatCommand(a), phaseCommand(a), errorCommand(a))
	return c
}

func heartbeatCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "heartbeat",
		Short: "Tell the task's watchdog that it is alive",
		Long: "Tell the task's watchdog that it is alive. If the agent is away, this succeeds at once; if it is frozen, after half a second. " +
			"It fails only when the agent says that the caller is no task.",
		RunE: func(c *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(c.Context(), heartbeatPatience)
			defer cancel()
			if err := a.application().ConfirmHeartbeat(ctx); errors.Is(err, client.ErrNotATask) {
				return err
			}
			return nil
		},
	}
}

func phaseCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "phase N",
		Short: "Declare the task's phase",
		Long:  "Declare the whole number that rules read with PHASE, and wait until it is stored. Put -- before a negative one.",
		Args:  arguments(1, 1), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(c *cobra.Command, args []string) error {
			phase, err := strconv.ParseInt(args[0], 10, 64)
			if err != nil {
				return misuse("a phase is a whole number of 64 bits, and %q is not", args[0])
			}
			ctx, cancel := context.WithTimeout(c.Context(), notifyPatience)
			defer cancel()
			return a.application().SetPhase(ctx, phase)
		},
	}
}

func errorCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "error N [TEXT...]",
		Short: "Raise an error",
		Long:  "Make the task faulty, and wait until that is stored. N is the positive type that rules read with ERRT. The text is cut to one line of 256 bytes.",
		Args:  arguments(1, unlimited), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(c *cobra.Command, args []string) error {
			errorType, err := strconv.ParseInt(args[0], 10, 32)
			if err != nil || errorType <= 0 {
				return misuse("an error's type is a number from 1 to %d, and %q is not", math.MaxInt32, args[0])
			}
			ctx, cancel := context.WithTimeout(c.Context(), notifyPatience)
			defer cancel()
			return a.application().RaiseError(ctx, int32(errorType), strings.Join(args[1:], " "))
		},
	}
}
