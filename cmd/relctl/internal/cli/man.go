package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

func init() { register(installation, manCommand) }

func manCommand(a *app) *cobra.Command {
	c := &cobra.Command{Use: "man", Short: "Print the manual page", Example: "relctl man | man -l -"}
	markdown := c.Flags().Bool("markdown", false, "print it as Markdown instead of roff")
	c.RunE = func(c *cobra.Command, _ []string) error {
		format := manPage
		if *markdown {
			format = markdownPage
		}
		_, err := io.WriteString(a.Stdout, format(c.Root()))
		return err
	}
	return c
}

func environment() []option {
	return []option{
		{"REL_SOCKET", "the control socket, unless --socket is given"},
		{"REL_APP_SOCKET", "the application socket, for the commands that run inside a task; without it, the one beside the control socket"},
		{"NO_COLOR", "if not empty, turns colour off; there is colour only on a terminal"},
	}
}

// roff makes one line of text literal.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`).Replace(text)
}

func manPage(root *cobra.Command) string {
	var page strings.Builder
	list := func(items []option) {
		for _, o := range items {
			fmt.Fprintf(&page, ".TP\n\\fB%s\\fR\n%s\n", roff(o.spelling), roff(o.meaning))
		}
	}
	describe := func(c *cobra.Command) {
		for i, paragraph := range paragraphs(c) {
			if i > 0 {
				page.WriteString(".PP\n")
			}
			page.WriteString(roff(paragraph) + "\n")
		}
		list(options(c))
		if c.Example != "" {
			page.WriteString(".PP\n.RS 4\n.EX\n")
			for line := range strings.SplitSeq(c.Example, "\n") {
				page.WriteString(roff(line) + "\n")
			}
			page.WriteString(".EE\n.RE\n")
		}
	}
	page.WriteString(".TH RELCTL 1 \"\" ReL \"User Commands\"\n.nh\n.ad l\n")
	fmt.Fprintf(&page, ".SH NAME\nrelctl \\- %s\n", strings.ToLower(root.Short[:1])+root.Short[1:])
	fmt.Fprintf(&page, ".SH SYNOPSIS\n%s\n.SH DESCRIPTION\n", roff(synopsis(root)))
	describe(root)
	page.WriteString(".SH COMMANDS\n")
	for _, c := range descendants(root) {
		fmt.Fprintf(&page, ".SS \"%s\"\n", roff(synopsis(c)))
		describe(c)
	}
	page.WriteString(".SH ENVIRONMENT\n")
	list(environment())
	page.WriteString(".SH \"SEE ALSO\"\n.BR art (1),\n.BR ariel (5),\n.BR reld (8)\n")
	return page.String()
}

func markdownPage(root *cobra.Command) string {
	var page strings.Builder
	text := strings.NewReplacer("*", `\*`, "<", `\<`, "|", `\|`).Replace
	table := func(title string, items []option) {
		if len(items) > 0 {
			fmt.Fprintf(&page, "\n| %s | Meaning |\n|---|---|\n", title)
		}
		for _, o := range items {
			fmt.Fprintf(&page, "| `%s` | %s |\n", strings.ReplaceAll(o.spelling, "|", `\|`), text(o.meaning))
		}
	}
	describe := func(c *cobra.Command) {
		fmt.Fprintf(&page, "\n`%s`\n\n%s\n", synopsis(c), text(strings.Join(paragraphs(c), "\n\n")))
		table("Option", options(c))
		if c.Example != "" {
			fmt.Fprintf(&page, "\n```sh\n%s\n```\n", c.Example)
		}
	}
	page.WriteString("# relctl\n\nThis page is made from the help texts. To renew it, run `go generate ./cmd/relctl`.\n")
	describe(root)
	table("Variable", environment())
	page.WriteString("\n| Command | Job |\n|---|---|\n")
	for _, c := range subcommands(root) {
		fmt.Fprintf(&page, "| [%s](#%[1]s) | %s |\n", c.Name(), text(c.Short))
	}
	for _, c := range descendants(root) {
		path := strings.Fields(c.CommandPath())
		fmt.Fprintf(&page, "\n%s %s\n", strings.Repeat("#", len(path)), strings.Join(path[1:], " "))
		describe(c)
	}
	return page.String()
}
