package sim_test

import (
	"path/filepath"
	"strings"
	"testing"

	"rel/ariel"
	"rel/supervisor/sim"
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
