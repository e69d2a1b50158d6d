package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	usualWait = 2 * time.Minute
	// longestWait keeps sums of durations from overflowing.
	longestWait = 366 * 24 * time.Hour
)

func init() {
	for _, v := range []struct {
		verb        supervisor.CommandVerb
		short, long string
	}{
		{supervisor.CommandStart, "Start tasks",
			"Start tasks, and wait until they are ready. Starting a group or a node starts its tasks, but wakes no spare among them."},
		{supervisor.CommandStop, "Stop tasks, and keep them stopped",
			"Stop tasks, or those of a group or a node. They stay stopped through reloads and reboots. A node is never powered off by this."},
		{supervisor.CommandRestart, "Restart tasks",
			"Restart tasks, or those of a group or a node, and wait until they are ready. A node is never rebooted by this."},
		{supervisor.CommandClear, "Forget errors and alpha-counts",
			"Forget the errors, alpha-count and restart delay of tasks. A spare that was stopped becomes a spare again.\n\n" +
				"For a node, forget its errors and spent reboots. If its fence command fails, this is your word that the host is off, and its exclusive tasks then start elsewhere."},
		{supervisor.CommandIsolate, "Cut tasks off from the network",
			"Cut tasks, or those of a group or a node, off from the network, and leave them alive for inspection. The agent and ssh stay reachable."},
		{supervisor.CommandEnable, "End isolation", "End the isolation of tasks, groups or nodes."},
	} {
		register(steering, func(a *app) *cobra.Command { return orderCommand(a, v.verb, v.short, v.long) })
	}
}

func orderCommand(a *app, verb supervisor.CommandVerb, short, long string) *cobra.Command {
	c := &cobra.Command{
		Use: string(verb) + " NAME...", Short: short,
		Long: long + "\n\nA name is a task if there is one, else a group, else a node. Names are taken in turn. " +
			"The exit status is 1 if the effect on any of them fails or does not come in time; the command stands even so.",
		Args: arguments(1, unlimited),
	}
	kind, wait, asJSON := kindFlags(c), waitFlags(c), jsonFlag(c)
	c.ValidArgsFunction = a.completeFrom(unlimited, func(status control.Status, _ []string) []string {
		chosen, _ := kind() // Both kinds at once complete as any.
		return names(status, chosen)
	})
	c.RunE = func(c *cobra.Command, targets []string) error {
		chosen, err := kind()
		if err != nil {
			return err
		}
		if slices.Contains(targets, "") {
			return misuse("a name is empty")
		}
		var result error
		for _, target := range targets {
			err := a.order(c.Context(), control.Command{Verb: verb, Target: target, Kind: chosen, Wait: wait()}, *asJSON)
			if errors.Is(err, control.ErrUnavailable) {
				return err
			}
			if err != nil {
				a.complain(err)
				result = errReported
			}
		}
		return result
	}
	return c
}

// kindFlags adds --group and --node. The kind is empty without them.
func kindFlags(c *cobra.Command) func() (rcode.Kind, error) {
	group := c.Flags().Bool("group", false, "take each name as a group's")
	node := c.Flags().Bool("node", false, "take each name as a node's")
	return func() (rcode.Kind, error) {
		switch {
		case *group && *node:
			return "", misuse("give --group or --node, not both")
		case *group:
			return rcode.GroupKind, nil
		case *node:
			return rcode.NodeKind, nil
		}
		return "", nil
	}
}

// waitFlags adds --no-wait and --timeout.
func waitFlags(c *cobra.Command) func() time.Duration {
	noWait := c.Flags().Bool("no-wait", false, "return once the command is stored")
	timeout := durationFlag(c, "timeout", usualWait, "wait at most `DURATION` for the effect")
	return func() time.Duration {
		if *noWait {
			return 0
		}
		return min(*timeout, longestWait)
	}
}

// order gives one command, and says what came of it.
func (a *app) order(ctx context.Context, command control.Command, asJSON bool) error {
	waiting, cancel := context.WithTimeout(ctx, command.Wait+changePatience)
	defer cancel()
	done, err := a.agent().Do(waiting, command)
	if err != nil {
		return a.suggestName(ctx, err, command.Target, command.Kind)
	}
	if asJSON {
		err = printJSON(a, done)
	} else if len(done.Unmet) == 0 {
		a.describeDone(command, done)
	}
	for _, unmet := range done.Unmet {
		err = errors.Join(err, fmt.Errorf("%s %s has not taken effect: %s; see relctl events %[2]s", command.Verb, done.Target.Name, unmet))
	}
	return err
}

func (a *app) describeDone(command control.Command, done control.Done) {
	target := fmt.Sprintf("%s %s", done.Target.Kind, done.Target.Name)
	if done.Target.Name == "" {
		target = "everything"
	}
	switch {
	case command.Verb == supervisor.CommandMaintenanceOn && command.For > 0:
		a.out.Linef("Maintenance is on for %s, and ends in %v.", target, command.For)
	case command.Verb == supervisor.CommandMaintenanceOn:
		a.out.Linef("Maintenance is on for %s.", target)
	case command.Verb == supervisor.CommandMaintenanceOff:
		a.out.Linef("Maintenance is off for %s.", target)
	case command.Verb == supervisor.CommandClear:
		a.out.Linef("Cleared %s.", target)
	case command.Wait == 0 || len(done.Tasks) == 0:
		a.out.Linef("Asked to %s %s.", command.Verb, target)
	default:
		for _, task := range done.Tasks {
			a.out.Linef("%s is %s on %s.", task.Name, task.State, task.Node)
		}
	}
}
