package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/internal/agent/control"
)

func init() { register(looking, statusCommand) }

func statusCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "status [NAME...]",
		Short: "Show how tasks and nodes are, trouble first",
		Long: `Show problems, nodes, tasks, exclusive groups and blocks, trouble first. With names of tasks, groups, blocks or nodes, show only those, and more about each task.

ALPHA is the alpha-count over its threshold: at the threshold, a fault counts as permanent. Zeros are left blank, and empty columns out. ` +
			`A terminal gets the columns that fit, and of more than 30 rows only those worth a look.

The exit status is 0 whenever the agent answered, whatever it said, unless a name is unknown.`,
		Example:           "relctl status --watch\nrelctl status --json web | jq '.tasks[0].pid'",
		Args:              arguments(0, unlimited),
		ValidArgsFunction: a.completeNames("", unlimited),
	}
	asJSON := jsonFlag(c)
	watch := c.Flags().BoolP("watch", "w", false, "keep showing it as it changes, through restarts of the agent")
	all := c.Flags().BoolP("all", "a", false, "list every row on a terminal too")
	c.RunE = func(c *cobra.Command, selected []string) error {
		status, err := a.agent().Status(c.Context())
		if err != nil {
			return err
		}
		known := append(names(status, ""), blockNames(status, nil)...)
		for _, name := range selected {
			if !containsFold(known, name) {
				return fmt.Errorf("there is no task, group or node named %q%s", name, cmp.Or(didYouMean(name, known), "; relctl status lists them"))
			}
		}
		view := statusView{selected: selected, json: *asJSON}
		if len(selected) > 0 {
			view.detail = report.Selected
		} else if *all || !a.out.Terminal {
			view.detail = report.Whole
		}
		if *watch {
			return a.watchStatus(c.Context(), view)
		}
		return a.showStatus(status, view)
	}
	return c
}

// statusView is what is to be shown of a status, and how.
type statusView struct {
	selected []string
	detail   report.Detail
	json     bool
}

func (a *app) showStatus(status control.Status, view statusView) error {
	if view.json {
		return printJSON(a, view.narrow(status))
	}
	report.Status(a.out, view.narrow(status), view.detail)
	return a.out.Err()
}

// narrow keeps what is named, the members of named groups and blocks, and the tasks of
// named nodes. Problems stay: they may be the reason for what is seen.
func (v statusView) narrow(status control.Status) control.Status {
	if len(v.selected) == 0 {
		return status
	}
	named, members := map[string]bool{}, map[string]bool{}
	for _, name := range v.selected {
		named[strings.ToLower(name)] = true
	}
	isNamed := func(name string) bool { return named[strings.ToLower(name)] }
	status.Groups = slices.DeleteFunc(slices.Clone(status.Groups), func(g control.Group) bool { return !isNamed(g.Name) })
	for _, group := range status.Groups {
		for _, member := range group.Members {
			members[member] = true
		}
	}
	status.Blocks = slices.DeleteFunc(slices.Clone(status.Blocks), func(b control.Block) bool { return !isNamed(b.Name) })
	for _, block := range status.Blocks {
		for _, version := range block.Versions {
			members[version.Task] = true
		}
	}
	status.Nodes = slices.DeleteFunc(slices.Clone(status.Nodes), func(n control.Node) bool { return !isNamed(n.Name) })
	status.Tasks = slices.DeleteFunc(slices.Clone(status.Tasks), func(t control.Task) bool {
		return !isNamed(t.Name) && !isNamed(t.Node) && !members[t.Name]
	})
	return status
}
