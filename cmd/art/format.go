package main

import (
	"bytes"
	"flag"
	"fmt"
	"slices"

	"rel/internal/ariel"
)

func (c console) format(args []string) error {
	flags := flag.NewFlagSet("art fmt", flag.ContinueOnError)
	rewrite, check := flags.Bool("w", false, ""), flags.Bool("check", false, "")
	paths, err := parseFlags(flags, args)
	switch {
	case err != nil:
		return err
	case len(paths) == 0:
		return misuseError("no file to format")
	case *rewrite && *check:
		return misuseError("-w and --check exclude each other")
	case *rewrite && slices.Contains(paths, standardInput):
		return misuseError("-w cannot rewrite standard input")
	}
	sources, err := c.read(paths)
	if err != nil {
		return err
	}
	var outcome error
	for _, source := range sources {
		text, diagnostics := ariel.Format(source)
		changed := !bytes.Equal(text, source.Text)
		var err error
		switch {
		case diagnostics.HasErrors():
			fmt.Fprint(c.err, diagnostics.Full())
			outcome = errReported
		case *check && changed:
			_, err = fmt.Fprintln(c.out, ariel.Diagnostic{Message: source.Name})
			outcome = errReported
		case *rewrite && changed:
			err = writeFile(source.Name, text)
		case !*check && !*rewrite:
			_, err = c.out.Write(text)
		}
		if err != nil {
			c.complain(err)
			outcome = errReported
		}
	}
	return outcome
}
