package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"rel/cmd/relctl/internal/report"
	"rel/cmd/relctl/internal/screen"
	"rel/internal/ariel"
	"rel/internal/supervisor/sim"
)

func init() { register(policies, testCommand) }

// tested is the result of running scenarios, as JSON gives it.
type tested struct {
	OK    bool          `json:"ok"`
	Tests []sim.Outcome `json:"tests"`
	// Errors are mistakes in the scenarios and their policies.
	Errors []string `json:"errors"`
}

func testCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use:   "test FILE...",
		Short: "Run scenarios against a policy, in virtual time",
		Long: `Run the tests of scenario files: crash this, lose that node, wait ten minutes, expect this to run. A directory stands for the .scenario files in and below it. ` +
			`The policy is the one that a scenario names, or else the .ariel files beside it. No agent is needed, and nothing is started.

A test that fails is shown with what led to it, and makes the exit status 1. So does a mistake in a scenario. The format is in testing-policies.md of the manual.`,
		Example: "relctl test web.scenario\nrelctl test /usr/share/doc/rel/examples",
		Args:    arguments(1, unlimited),
	}
	asJSON := jsonFlag(c)
	verbose := c.Flags().BoolP("verbose", "v", false, "list the tests that pass too")
	c.RunE = func(_ *cobra.Command, paths []string) error {
		result := tested{Tests: []sim.Outcome{}, Errors: []string{}}
		files, err := scenarioFiles(paths)
		if err != nil {
			return err
		}
		failed := 0
		for _, file := range files {
			outcomes, err := runScenario(file)
			result.Tests = append(result.Tests, outcomes...)
			for _, o := range outcomes {
				if o.Failure != nil {
					failed++
				}
				if !*asJSON && (*verbose || o.Failure != nil) {
					showOutcome(a.out, o)
				}
			}
			if err == nil {
				continue
			}
			for _, mistake := range leaves(err) {
				if result.Errors = append(result.Errors, mistake.Error()); !*asJSON {
					a.notes.Lines(mistake.Error() + "\n")
				}
			}
		}
		if result.OK = failed+len(result.Errors) == 0; *asJSON {
			err = printJSON(a, result)
		} else {
			a.out.Linef("%s passed, %d failed%s.", report.Count(len(result.Tests)-failed, "test"), failed, mentionMistakes(len(result.Errors)))
		}
		if !result.OK {
			return errReported
		}
		return err
	}
	return c
}

func mentionMistakes(count int) string {
	if count == 0 {
		return ""
	}
	return "; " + report.Count(count, "mistake") + " kept others from running"
}

func runScenario(file string) ([]sim.Outcome, error) {
	if ariel.IsPolicyFile(file) {
		return nil, fmt.Errorf("%s is a policy; give a scenario file, or try relctl verify", file)
	}
	text, err := ariel.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read a scenario: %w", err)
	}
	return sim.Test(ariel.Source{Name: file, Text: text})
}

func scenarioFiles(paths []string) (files []string, err error) {
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil || !info.IsDir() {
			files = append(files, path) // Reading it reports any error.
			continue
		}
		before := len(files)
		err := fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && filepath.Ext(name) == ".scenario" && entry.Name()[0] != '.' {
				files = append(files, filepath.Join(path, name))
			}
			return err
		})
		if err == nil && len(files) == before {
			err = errors.New("there are none; their names end in .scenario")
		}
		if err != nil {
			return nil, fmt.Errorf("cannot find scenarios in %s: %w", path, err)
		}
	}
	return files, nil
}

func showOutcome(s *screen.Screen, o sim.Outcome) {
	title := screen.Span{Text: o.Pos.File}
	if o.Name != "" {
		title.Text += ": " + o.Name
	}
	f := o.Failure
	if f == nil {
		s.Line(screen.Span{Style: screen.Good, Text: "ok   "}, title)
		return
	}
	s.Line(screen.Span{Style: screen.Bad, Text: "FAIL "}, title)
	for _, line := range f.History {
		s.Line(screen.Span{Style: screen.Faint, Text: line})
	}
	s.Linef("%s:%d: %s: %s", f.Pos.File, f.Pos.Line, f.Statement, f.Problem)
	s.Line()
}
