package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rel/cmd/relctl/internal/screen"
)

// helpWidth is the most that help is wrapped to.
const helpWidth = 80

// subcommands lists those that help shows, section by section.
func subcommands(c *cobra.Command) []*cobra.Command {
	subs := slices.DeleteFunc(slices.Clone(c.Commands()), func(sub *cobra.Command) bool { return !sub.IsAvailableCommand() })
	order := sections()
	slices.SortStableFunc(subs, func(a, b *cobra.Command) int {
		return slices.Index(order, section(a.GroupID)) - slices.Index(order, section(b.GroupID))
	})
	return subs
}

// descendants lists all commands below one, each before its own.
func descendants(c *cobra.Command) (all []*cobra.Command) {
	for _, sub := range subcommands(c) {
		all = append(append(all, sub), descendants(sub)...)
	}
	return all
}

func synopsis(c *cobra.Command) string {
	line := c.CommandPath()
	if len(options(c)) > 0 {
		line += " [OPTION...]"
	}
	if _, operands, has := strings.Cut(c.Use, " "); has {
		return line + " " + operands
	}
	if c.HasAvailableSubCommands() {
		line += " COMMAND"
	}
	return line
}

// paragraphs gives a command's description. Each is one line, to be wrapped.
func paragraphs(c *cobra.Command) (all []string) {
	for paragraph := range strings.SplitSeq(cmp.Or(c.Long, c.Short+"."), "\n\n") {
		all = append(all, strings.Join(strings.Fields(paragraph), " "))
	}
	return all
}

type option struct{ spelling, meaning string }

// options lists a command's own.
func options(c *cobra.Command) (all []option) {
	c.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(f)
		spelling := strings.TrimSpace("--" + f.Name + " " + value)
		if f.Shorthand != "" {
			spelling = "-" + f.Shorthand + ", " + spelling
		}
		if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, f.DefValue) {
			meaning += " (default " + f.DefValue + ")"
		}
		all = append(all, option{spelling, meaning})
	})
	return all
}

func help(s *screen.Screen, c *cobra.Command) {
	s.Width = min(cmp.Or(s.Width, helpWidth), helpWidth)
	heading := func(text string) {
		s.Line()
		s.Line(screen.Span{Style: screen.Bold, Text: text + ":"})
	}
	item := func(name string, width int, text string) {
		s.Hang(screen.Span{Text: text}, screen.Span{Text: fmt.Sprintf("  %-*s  ", width, name)})
	}
	s.Hang(screen.Span{Text: synopsis(c)}, screen.Span{Text: "Usage: "})
	for _, paragraph := range paragraphs(c) {
		s.Line()
		s.Hang(screen.Span{Text: paragraph})
	}
	last := ""
	for _, sub := range subcommands(c) {
		if title := cmp.Or(sub.GroupID, "Commands"); title != last {
			heading(title)
			last = title
		}
		item(sub.Name(), sub.NamePadding(), sub.Short)
	}
	if all := options(c); len(all) > 0 {
		heading("Options")
		widest := slices.MaxFunc(all, func(a, b option) int { return len(a.spelling) - len(b.spelling) })
		for _, o := range all {
			item(o.spelling, len(widest.spelling), o.meaning)
		}
	}
	if c.Example != "" {
		heading("Examples")
		s.Lines("  " + strings.ReplaceAll(c.Example, "\n", "\n  "))
	}
	if c.HasAvailableSubCommands() {
		s.Line()
		s.Linef("%s COMMAND --help tells more.", c.CommandPath())
	}
}

func (a *app) helpCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "help [COMMAND]",
		Short: "Show help",
		RunE: func(c *cobra.Command, args []string) error {
			topic, rest, err := c.Root().Find(args)
			if err != nil || len(rest) > 0 && topic.HasSubCommands() {
				return unknownCommand(topic, rest)
			}
			help(a.out, topic)
			return nil
		},
	}
}
