package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

func init() { register(policies, policyCommand) }

var errNoPolicy = errors.New("there is no policy yet; write one in " + control.DefaultPolicyDir)

func policyCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:     "policy",
		Short:   "Show the policy in force, and its earlier revisions",
		Long:    "Read the policy as the log has it, which is the same on every host, whatever their policy directories hold.",
		Example: "relctl policy history\nrelctl policy show web.ariel --revision 3 > web.ariel",
	}
	c.AddCommand(policyShow(a), policyHistory(a))
	return c
}

func policyShow(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "show [FILE]",
		Short: "Print the policy's files",
		Long:  "Print each file of the policy under a heading, or one file alone. A compiled file is shown as r-code.",
		Args:  arguments(0, 1),
	}
	c.ValidArgsFunction = a.completeFrom(1, func(status control.Status, _ []string) []string { return status.Policy.Files })
	asJSON := jsonFlag(c)
	revision := c.Flags().Uint64("revision", 0, "print revision `N` instead of the one in force")
	c.RunE = func(c *cobra.Command, args []string) error {
		if c.Flags().Changed("revision") && *revision == 0 {
			return misuse("revisions count from 1")
		}
		policy, err := a.agent().Policy(c.Context(), *revision)
		if err == nil && len(args) > 0 {
			err = keepFile(&policy, args[0])
		}
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(a, policy)
		case policy.Revision == 0:
			return errNoPolicy
		case len(args) > 0:
			return a.printSource(policy.Files[0].Text)
		}
		a.out.Line(screen.Span{Style: screen.Faint, Text: fmt.Sprintf("# Revision %d, made on %s at %s", policy.Revision, policy.Node, policy.Time.Local().Format(time.DateTime))})
		for _, file := range policy.Files {
			a.out.Line()
			a.out.Line(screen.Span{Style: screen.Bold, Text: "# ==> " + file.Name})
			err = errors.Join(err, a.printSource(strings.TrimSuffix(file.Text, "\n")+"\n"))
		}
		return err
	}
	return c
}

func keepFile(policy *control.PolicyText, name string) error {
	var names []string
	for _, file := range policy.Files {
		names = append(names, file.Name)
	}
	i := slices.Index(names, name)
	if i < 0 {
		return fmt.Errorf("revision %d of the policy has no file %q; relctl policy history lists its files%s", policy.Revision, name, didYouMean(name, names))
	}
	policy.Files = policy.Files[i : i+1]
	policy.Branches = slices.DeleteFunc(policy.Branches, func(b control.Branch) bool { return b.Rule.File != name })
	return nil
}

// printSource keeps tabs, and changes nothing that goes to a file or a pipe.
func (a *app) printSource(text string) error {
	if !a.out.Terminal {
		_, err := io.WriteString(a.Stdout, text)
		return err
	}
	filter := screen.Filter{Out: a.Stdout}
	_, err := io.WriteString(&filter, text)
	return errors.Join(err, filter.Flush())
}

func policyHistory(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "history",
		Short: "List the policy's revisions",
		Long:  "List each revision that the log still holds, with its time, the host on which it was made, and the files that it changed.",
	}
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		history, err := a.agent().PolicyHistory(c.Context())
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(a, history)
		case len(history.Revisions) == 0:
			return errNoPolicy
		}
		if first := history.Revisions[0].Revision; first > 1 {
			a.remark("the log no longer holds the revisions before %d", first)
		}
		var rows []screen.Row
		for _, r := range history.Revisions {
			rows = append(rows, screen.Row{Cells: []screen.Span{
				{Text: strconv.FormatUint(r.Revision, 10)}, {Text: r.Time.Local().Format(time.DateTime)}, {Text: r.Node}, {Text: describeRevision(r)},
			}})
		}
		a.out.Table([]screen.Column{{Title: "REVISION", Right: true}, {Title: "TIME"}, {Title: "HOST"}, {Title: "FILES"}}, rows)
		return nil
	}
	return c
}

func describeRevision(r control.Revision) string {
	var parts []string
	add := func(verb string, names []string) {
		if len(names) > 0 {
			parts = append(parts, verb+" "+strings.Join(names, ", "))
		}
	}
	add("added", r.Added)
	add("changed", r.Changed)
	add("removed", r.Removed)
	if len(parts) == 0 {
		add("has", r.Kept)
	}
	return strings.Join(parts, "; ")
}
