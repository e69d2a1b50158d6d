package sim_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/supervisor/sim"
)

func runScenarios(t *testing.T, pattern string) {
	t.Helper()
	files, err := filepath.Glob(pattern)
	if err != nil || len(files) == 0 {
		t.Fatalf("no scenarios match %s: %v", pattern, err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := ariel.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			outcomes, err := sim.Test(ariel.Source{Name: file, Text: text})
			if err != nil {
				t.Error(err)
			}
			for _, o := range outcomes {
				if f := o.Failure; f != nil {
					t.Errorf("%s\n%s:%d: %s: %s\n%s", o.Name, file, f.Pos.Line, f.Statement, f.Problem, strings.Join(f.History, "\n"))
				}
			}
		})
	}
}

// TestCore runs the transcripts that pin down what policies mean.
func TestCore(t *testing.T) { runScenarios(t, "testdata/*.scenario") }

func TestExampleScenarios(t *testing.T) { runScenarios(t, "../../../contrib/examples/*/*.scenario") }

// Every example has a scenario, draws no warning, and withstands any two faults.
func TestExamplePolicies(t *testing.T) {
	dirs, err := filepath.Glob("../../../contrib/examples/*/*.ariel")
	if err != nil || len(dirs) == 0 {
		t.Fatalf("found no examples: %v", err)
	}
	for i, file := range dirs {
		dirs[i] = filepath.Dir(file)
	}
	for _, dir := range slices.Compact(dirs) {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Parallel()
			if scenarios, _ := filepath.Glob(dir + "/*.scenario"); len(scenarios) == 0 {
				t.Error("it has no scenario")
			}
			sources, err := ariel.ReadSources(dir)
			must(t, err)
			program, diagnostics := ariel.Compile(sources, ariel.Options{Include: ariel.ReadFile})
			if len(diagnostics) > 0 {
				t.Fatal(diagnostics.Full())
			}
			report, err := sim.Verify(t.Context(), program, sim.VerifyOptions{Faults: 2})
			must(t, err)
			if report.Finding != nil {
				t.Errorf("%s\n%s", report.Finding.Scenario, report.Finding.Problem)
			}
		})
	}
}

func TestManualsScenarioPasses(t *testing.T) {
	page, err := os.ReadFile("../../../docs/testing-policies.md")
	must(t, err)
	_, text, _ := strings.Cut(string(page), "```scenario\n")
	text, _, _ = strings.Cut(text, "```")
	dir := t.TempDir()
	must(t, os.WriteFile(dir+"/web.scenario", []byte(text), 0o600))
	runScenarios(t, dir+"/*.scenario")
}
