package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
)

func (c console) translate(args []string) error {
	var inputs []string
	flags := flag.NewFlagSet("art", flag.ContinueOnError)
	flags.Func("i", "", func(path string) error {
		inputs = append(inputs, path)
		return nil
	})
	output, list, showVersion := flags.String("o", "", ""), flags.Bool("S", false, ""), flags.Bool("version", false, "")
	operands, err := parseFlags(flags, args)
	switch inputs = append(inputs, operands...); {
	case err != nil:
		return err
	case *showVersion:
		_, err := fmt.Fprintln(c.out, "art", version)
		return err
	case len(inputs) == 0:
		return misuseError("no file to translate")
	}
	sources, err := c.read(inputs)
	if err != nil {
		return err
	}
	program, err := c.load(sources)
	if err != nil {
		return err
	}
	if *output == "" && !*list {
		if inputs[0] == standardInput || rcode.IsCompiled(sources[0].Text) {
			return misuseError("say what to do with it: -S or -o OUT")
		}
		*output = defaultOutput(inputs[0])
	}
	if *output != "" {
		if err := save(program, *output, sources); err != nil {
			return err
		}
	}
	if *list {
		return rcode.Disassemble(c.out, program)
	}
	return nil
}

func (c console) load(sources []ariel.Source) (*rcode.Program, error) {
	if first := sources[0]; len(sources) == 1 && (rcode.IsCompiled(first.Text) || ariel.IsCompiledFile(first.Name)) {
		program, err := rcode.Decode(first.Text)
		if err != nil {
			return nil, fmt.Errorf("cannot load %s: %w", first.Name, err)
		}
		return program, nil
	}
	program, diagnostics := ariel.Compile(sources, ariel.Options{Fragment: true, Include: ariel.ReadFile})
	fmt.Fprint(c.err, diagnostics.Full())
	if program == nil {
		return nil, errReported
	}
	return program, nil
}

func defaultOutput(input string) string {
	if absolute, err := filepath.Abs(input); err == nil {
		input = absolute
	}
	return strings.TrimSuffix(filepath.Base(input), ".ariel") + ".rcode"
}

func save(program *rcode.Program, path string, sources []ariel.Source) error {
	if existing, err := os.Stat(path); err == nil {
		for _, source := range sources {
			if info, err := os.Stat(source.Name); err == nil && os.SameFile(info, existing) {
				return fmt.Errorf("cannot write %s: it is the input; give -o another file", path)
			}
		}
	}
	if ariel.IsPolicyFile(path) {
		return fmt.Errorf("cannot write %s: that is the name of a source; end it in .rcode", path)
	}
	data, err := rcode.Encode(program)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return writeFile(path, data)
}
