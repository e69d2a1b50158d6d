// Command art translates Ariel to r-code, lists r-code and formats Ariel.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"rel/internal/ariel"
)

// version is set by the linker.
var version = "dev"

const usage = `Usage:
  art [-i] FILE [-o OUT] [-S]      translate an Ariel policy to r-code
  art fmt [-w] [--check] FILE...   format policies

Translating:
  FILE        a policy, a directory of them, an r-code file, or - for standard input
  -i FILE     the same, as the classic translator spelt it
  -o OUT      write the r-code to OUT; without -o or -S it goes to
              NAME.rcode in the current directory
  -S          print the r-code

Formatting prints the result, unless it is given:
  -w          rewrite the files, in UTF-8
  --check     list the files that are not formatted, and fail if there are any

  -h, --help  print this help
  --version   print the version

art accepts fragments, in which numbered entities need no declaration.
Use relctl check to see whether a policy can be deployed.

Exit status: 0 fine, 1 failed, 2 misuse.
`

const (
	exitFailed = 1
	exitMisuse = 2
)

// errReported is a failure whose causes have been printed.
var errReported = errors.New("reported")

// misuseError is a mistake on the command line.
type misuseError string

func (e misuseError) Error() string { return string(e) }

// console is the standard streams.
type console struct {
	in       io.Reader
	out, err io.Writer
}

func main() {
	os.Exit(console{os.Stdin, os.Stdout, os.Stderr}.run(os.Args[1:]))
}

func (c console) run(args []string) int {
	var err error
	if len(args) > 0 && args[0] == "fmt" {
		err = c.format(args[1:])
	} else {
		err = c.translate(args)
	}
	_, misuse := errors.AsType[misuseError](err)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, flag.ErrHelp):
		fmt.Fprint(c.out, usage)
		return 0
	case misuse:
		c.complain(fmt.Errorf("%w; see art --help", err))
		return exitMisuse
	case !errors.Is(err, errReported):
		c.complain(err)
	}
	return exitFailed
}

func (c console) complain(err error) {
	// A diagnostic makes the control characters of a file's name harmless.
	fmt.Fprintln(c.err, "art:", ariel.Diagnostic{Message: err.Error()})
}

// parseFlags reads flags wherever they stand, and returns the other arguments.
func parseFlags(flags *flag.FlagSet, args []string) ([]string, error) {
	flags.SetOutput(io.Discard)
	var operands []string
	for {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			return nil, err
		} else if err != nil {
			return nil, misuseError(err.Error())
		}
		rest := flags.Args()
		if used := len(args) - len(rest); len(rest) == 0 || used > 0 && args[used-1] == "--" {
			return append(operands, rest...), nil
		}
		operands, args = append(operands, rest[0]), rest[1:]
	}
}
