package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

func init() { register(steering, injectCommand) }

func injectCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "inject",
		Short: "Give a task a real fault, as a drill",
		Long: "Bring about a fault in a task on any host, to see the policy answer it. The fault is real: it counts against the task, and rules act on it. " +
			"The history and relctl why show it as a drill.",
		Example: "relctl inject crash web\nrelctl inject hang web --for 20s\nrelctl why web",
	}
	var injection control.Injection
	crash := a.injects(&injection, supervisor.DrillCrash, "Kill a task's main process", "Kill the task's main process with SIGKILL.")
	hang := a.injects(&injection, supervisor.DrillHang, "Freeze a task",
		"Freeze the task, so that only a watchdog or a probe can notice. The hang ends when the task is restarted or stopped, or else when its time is up: an hour at most.")
	length := durationFlag(hang, "for", time.Minute, "thaw it after `DURATION`")
	hang.PreRun = func(*cobra.Command, []string) { injection.For = *length }
	raise := a.injects(&injection, supervisor.DrillError, "Raise an error on a task", "Raise an error, as if the task had reported it. Its process is left to the policy.")
	errorType := raise.Flags().Int32("type", 1, "give the error type `N`, as ERRT sees it")
	raise.PreRun = func(*cobra.Command, []string) { injection.Type = rcode.ErrorType(*errorType) }
	c.AddCommand(crash, hang, raise)
	return c
}

func (a *app) injects(injection *control.Injection, kind supervisor.DrillKind, short, long string) *cobra.Command {
	c := &cobra.Command{
		Use: string(kind) + " TASK", Short: short, Long: long,
		Args: arguments(1, 1), ValidArgsFunction: a.completeNames(rcode.TaskKind, 1),
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		ctx, cancel := context.WithTimeout(c.Context(), changePatience)
		defer cancel()
		injection.Task, injection.Kind = args[0], kind
		done, err := a.agent().Inject(ctx, *injection)
		switch {
		case err != nil:
			return a.suggestName(ctx, err, args[0], rcode.TaskKind)
		case *asJSON:
			return printJSON(a, done)
		case kind == supervisor.DrillCrash:
			a.out.Linef("Killed %s on %s, pid %d.", done.Task, done.Node, done.PID)
		case kind == supervisor.DrillHang:
			a.out.Linef("Freezing %s on %s, pid %d, for %v at most.", done.Task, done.Node, done.PID, injection.For)
		default:
			a.out.Linef("Raised error %s on %s.", injection.Type, done.Task)
		}
		if done.Unnoticed != "" {
			a.remark("nothing will notice this hang: %s", done.Unnoticed)
		}
		a.out.Linef("relctl why %s tells what comes of it.", done.Task)
		return nil
	}
	return c
}
