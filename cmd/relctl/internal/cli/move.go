package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

func init() { register(steering, moveCommand) }

func moveCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "move GROUP [MEMBER|NODE]",
		Short: "Move an exclusive group to another member",
		Long: "Stop the running member of an exclusive group, then start the given member, the one on the given node, or else the next that can run. " +
			"The group's address follows.",
		Example:           "relctl move db beta",
		Args:              arguments(1, 2),
		ValidArgsFunction: a.completeFrom(2, moveCandidates),
	}
	wait, asJSON := waitFlags(c), jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		command := control.Command{Verb: supervisor.CommandMove, Target: args[0], Kind: rcode.GroupKind, Wait: wait()}
		if len(args) > 1 {
			if command.To = args[1]; command.To == "" {
				return misuse("the destination is empty")
			}
		}
		return a.order(c.Context(), command, *asJSON)
	}
	return c
}

func moveCandidates(status control.Status, args []string) (candidates []string) {
	for _, group := range status.Groups {
		switch {
		case group.Exclusive && len(args) == 0:
			candidates = append(candidates, group.Name)
		case group.Exclusive && strings.EqualFold(group.Name, args[0]):
			for _, task := range status.Tasks {
				if containsFold(group.Members, task.Name) && task.Name != group.Holder {
					candidates = append(candidates, task.Name, task.Node)
				}
			}
		}
	}
	return candidates
}
