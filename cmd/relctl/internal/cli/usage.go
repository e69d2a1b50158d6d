package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"rel/internal/ariel"
)

// usageError is a mistake in the command line.
type usageError string

func (e usageError) Error() string { return string(e) }

func misuse(format string, args ...any) error { return usageError(fmt.Sprintf(format, args...)) }

// didYouMean gives the end of a message, or "" if no candidate is close.
func didYouMean(word string, candidates []string) string {
	if nearest := ariel.Nearest(word, candidates); nearest != "" {
		return "; did you mean " + nearest + "?"
	}
	return ""
}

// unlimited is a most for arguments.
const unlimited = -1

// arguments checks how many there are.
func arguments(least, most int) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return misuse("an argument is missing")
		case most != unlimited && len(args) > most:
			return misuse("%q is an argument too many", args[most])
		}
		for _, arg := range args[:least] {
			if arg == "" {
				return misuse("an argument is empty")
			}
		}
		return nil
	}
}

// tighten makes every mistake in a command line a usageError, where cobra
// would ignore it or print help and succeed. A command takes no arguments
// unless it says so.
func tighten(c *cobra.Command) {
	switch check := c.Args; {
	case c.HasSubCommands() && !c.Runnable():
		c.Args, c.RunE = cobra.ArbitraryArgs, unknownCommand
	case check == nil:
		c.Args, c.ValidArgsFunction = arguments(0, 0), cobra.NoFileCompletions
	default:
		c.Args = func(c *cobra.Command, args []string) error {
			if err := check(c, args); err != nil {
				return misuse("%v", err)
			}
			return nil
		}
	}
	for _, sub := range c.Commands() {
		tighten(sub)
	}
}

func unknownCommand(c *cobra.Command, args []string) error {
	var names []string
	for _, sub := range subcommands(c) {
		names = append(names, sub.Name())
	}
	if len(args) == 0 {
		return misuse("a command is missing: %s", strings.Join(names, ", "))
	}
	return misuse("there is no command %q%s", args[0], didYouMean(args[0], names))
}

func explainFlagError(c *cobra.Command, err error) error {
	if args := c.Flags().Args(); c.HasSubCommands() && len(args) > 0 {
		return unknownCommand(c, args)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return misuse("%v", err)
	}
	name := "--" + unknown.GetSpecifiedName()
	if short := unknown.GetSpecifiedShortnames(); short != "" {
		if name = "-" + short; short[0] >= '0' && short[0] <= '9' {
			return misuse("there is no option %s; put -- before a negative number", name)
		}
	}
	var known []string
	c.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, "--"+f.Name) })
	hint := didYouMean(name, known)
	if hint == "" && c.HasSubCommands() {
		hint = " here; a command's options come after its name"
	}
	return misuse("there is no option %s%s", name, hint)
}

// positiveDuration is an option's value. It is zero if the option has no default and is not given.
type positiveDuration time.Duration

func durationFlag(c *cobra.Command, name string, usual time.Duration, usage string) *time.Duration {
	c.Flags().Var((*positiveDuration)(&usual), name, usage)
	return &usual
}

func (d *positiveDuration) Set(text string) error {
	value, err := time.ParseDuration(text)
	if err != nil || value <= 0 {
		return errors.New("give a time above zero with its unit, such as 500ms, 30s or 1h30m")
	}
	*d = positiveDuration(value)
	return nil
}

func (d *positiveDuration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (*positiveDuration) Type() string { return "duration" }

// boundedCount is an option's value.
type boundedCount struct{ value, most int }

// linesFlag is -n.
func linesFlag(c *cobra.Command, most int, usage string) *int {
	count := &boundedCount{50, most}
	c.Flags().VarP(count, "lines", "n", fmt.Sprintf("%s, at most %d", usage, most))
	return &count.value
}

func (b *boundedCount) Set(text string) (err error) {
	if b.value, err = strconv.Atoi(text); err != nil || b.value < 0 || b.value > b.most {
		return fmt.Errorf("give a number from 0 to %d", b.most)
	}
	return nil
}

func (b *boundedCount) String() string { return strconv.Itoa(b.value) }

func (*boundedCount) Type() string { return "int" }
