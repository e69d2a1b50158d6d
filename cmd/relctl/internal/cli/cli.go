// Package cli is relctl's commands, one to a file. A file adds its command by
// calling register from init; help, the man page, completion and the reference
// in docs/ all follow from the cobra.Command.
package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

// Process is what relctl is run with.
type Process struct {
	Args           []string
	Getenv         func(string) string
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	Version        string
}

// The exit statuses.
const (
	exitFine = iota
	exitFailed
	exitMisuse
)

// errReported fails a command that has already said why.
var errReported = errors.New("failed")

// app is what commands work with.
type app struct {
	Process
	// out takes results, and notes takes errors and remarks.
	out, notes *screen.Screen
	socketFlag string
}

// section is a heading in the list of commands.
type section string

const (
	looking      section = "Looking"
	policies     section = "Policies"
	steering     section = "Steering"
	clusters     section = "Clusters"
	applications section = "Inside a task"
	masking      section = "Masking faults"
	installation section = "Installation"
)

func sections() []section {
	return []section{looking, policies, steering, clusters, applications, masking, installation}
}

type registration struct {
	section section
	build   func(*app) *cobra.Command
}

// registered is written only by init functions.
var registered []registration

func register(in section, build func(*app) *cobra.Command) {
	registered = append(registered, registration{in, build})
}

// Run carries out one command line, and returns the exit status.
func Run(ctx context.Context, p Process) int {
	a := &app{Process: p, out: screen.New(p.Stdout, p.Getenv), notes: screen.New(p.Stderr, p.Getenv)}
	root := a.root()
	root.SetArgs(append([]string{}, p.Args...))
	command, err := root.ExecuteContextC(ctx)
	if err == nil && a.out.Err() != nil {
		err = fmt.Errorf("cannot write the output: %w", a.out.Err())
	}
	_, misused := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return exitFine
	case misused && len(p.Args) == 0:
		help(a.notes, root)
		return exitMisuse
	case misused:
		a.complain(err)
		a.notes.Linef("Usage: %s", synopsis(command))
		a.notes.Linef("See %s --help.", command.CommandPath())
		return exitMisuse
	case !errors.Is(err, errReported):
		a.complain(err)
	}
	return exitFailed
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "relctl",
		Short: "Show and steer what ReL does",
		Long: `relctl talks to reld, the agent that watches this host's tasks and recovers them as the policy says. ` +
			`Members of group rel may look; only root may change anything.

Options may come before or after a command's arguments, and -- ends them. A duration is written like 500ms, 30s or 1h30m. ` +
			`The exit status is 0 if all went well, 1 if the command failed, and 2 if it was misused.`,
		Version:       a.Version,
		SilenceErrors: true, SilenceUsage: true,
	}
	root.CompletionOptions.DisableDefaultCmd = true
	root.SetIn(a.Stdin)
	root.SetOut(a.Stdout)
	root.SetErr(a.Stderr)
	root.SetVersionTemplate("relctl {{.Version}}\n")
	root.SetFlagErrorFunc(explainFlagError)
	root.SetHelpFunc(func(c *cobra.Command, _ []string) { help(a.out, c) })
	root.SetHelpCommand(a.helpCommand())
	flags := root.PersistentFlags()
	flags.StringVar(&a.socketFlag, "socket", "", "talk to the agent on `PATH` (default $REL_SOCKET, or else "+control.DefaultSocket+")")
	flags.BoolP("help", "h", false, "show help")
	root.Flags().Bool("version", false, "print the version")
	// Known here as a switch, --json may also come before the command that takes it.
	jsonFlag(root)
	root.Flags().Lookup("json").Hidden = true
	for _, s := range sections() {
		root.AddGroup(&cobra.Group{ID: string(s), Title: string(s)})
	}
	for _, r := range registered {
		command := r.build(a)
		command.GroupID = string(r.section)
		root.AddCommand(command)
	}
	tighten(root)
	return root
}

func (a *app) socket() string {
	return cmp.Or(a.socketFlag, a.Getenv("REL_SOCKET"), control.DefaultSocket)
}

func (a *app) agent() *control.Client { return control.NewClient(a.socket()) }

// complain writes an error, a line for each if it is several joined.
func (a *app) complain(err error) {
	for _, one := range leaves(err) {
		a.remark("%v", one)
	}
}

// leaves undoes errors.Join.
func leaves(err error) (all []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	// An error that wraps several in words of its own stays whole.
	if !ok || errors.Join(joined.Unwrap()...).Error() != err.Error() {
		return []error{err}
	}
	for _, one := range joined.Unwrap() {
		all = append(all, leaves(one)...)
	}
	return all
}

// remark says something that is no part of the result.
func (a *app) remark(format string, args ...any) { a.notes.Linef("relctl: "+format, args...) }

func jsonFlag(c *cobra.Command) *bool { return c.Flags().Bool("json", false, "print JSON") }

// printJSON writes a value as one line.
func printJSON[T any](a *app, value T) error {
	data, err := json.Marshal(value)
	if err == nil {
		_, err = a.Stdout.Write(append(screen.HarmlessJSON(data), '\n'))
	}
	return err
}
