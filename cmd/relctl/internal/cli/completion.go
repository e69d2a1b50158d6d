package cli

import (
	"slices"
	"strings"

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
