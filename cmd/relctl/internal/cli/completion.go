package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
)

func init() { register(installation, completionCommand) }

func completionCommand(a *app) *cobra.Command {
	shells := []string{"bash", "zsh", "fish"}
	return &cobra.Command{
		Use:       "completion bash|zsh|fish",
		Short:     "Print a shell's completion script",
		Long:      "Print a shell's completion script. It asks the agent for the names of tasks, groups and nodes. The package installs all three.",
		Example:   "source <(relctl completion bash)",
		Args:      arguments(1, 1),
		ValidArgs: shells,
		RunE: func(c *cobra.Command, args []string) error {
			switch args[0] {
			case "bash":
				return c.Root().GenBashCompletionV2(a.Stdout, true)
			case "zsh":
				return c.Root().GenZshCompletion(a.Stdout)
			case "fish":
				return c.Root().GenFishCompletion(a.Stdout, true)
			}
			return misuse("there is no completion for %q%s", args[0], didYouMean(args[0], shells))
		},
	}
}

// glancePatience bounds a question to the agent that a command can do without.
const glancePatience = 2 * time.Second

func (a *app) glance(ctx context.Context) (control.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, glancePatience)
	defer cancel()
	return a.agent().Status(ctx)
}

// names lists those of one kind, or of all if it is empty.
func names(status control.Status, kind rcode.Kind) (all []string) {
	add := func(of rcode.Kind, name string) {
		if kind == "" || kind == of {
			all = append(all, name)
		}
	}
	for _, task := range status.Tasks {
		add(rcode.TaskKind, task.Name)
	}
	for _, group := range status.Groups {
		add(rcode.GroupKind, group.Name)
	}
	for _, node := range status.Nodes {
		add(rcode.NodeKind, node.Name)
	}
	return all
}

// completeNames completes up to most arguments with names of a kind, or of any if it is empty.
func (a *app) completeNames(kind rcode.Kind, most int) cobra.CompletionFunc {
	return a.completeFrom(most, func(status control.Status, _ []string) []string { return names(status, kind) })
}

func (a *app) completeFrom(most int, candidates func(status control.Status, args []string) []string) cobra.CompletionFunc {
	return func(c *cobra.Command, args []string, begun string) ([]cobra.Completion, cobra.ShellCompDirective) {
		status, err := a.glance(c.Context())
		if err != nil || len(args) == most {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return slices.DeleteFunc(candidates(status, args), func(name string) bool {
			// Some shells expand what they are offered.
			unsafe := name != screen.Harmless(name) || strings.ContainsAny(name, "$`<>(")
			return unsafe || !strings.HasPrefix(name, begun) || slices.Contains(args, name)
		}), cobra.ShellCompDirectiveNoFileComp
	}
}

// suggestName adds the nearest name to the agent's refusal of one that it does not know.
func (a *app) suggestName(ctx context.Context, err error, name string, kind rcode.Kind) error {
	refusal, refused := errors.AsType[*control.RefusalError](err)
	if !refused {
		return err
	}
	status, statusErr := a.glance(ctx)
	if known := names(status, kind); statusErr == nil && !containsFold(known, name) {
		if hint := didYouMean(name, known); hint != "" {
			return errors.New(strings.TrimSuffix(refusal.Message, "; relctl status lists them") + hint)
		}
	}
	return err
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(one string) bool { return strings.EqualFold(one, name) })
}
