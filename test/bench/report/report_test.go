package main

import (
	"os"
	"path/filepath"
	"testing"

	"rel/test/bench/internal/figures"
)

func TestTheManualShowsTheSavedResults(t *testing.T) {
	const root = "../../.."
	results, err := figures.Load(filepath.Join(root, resultsDir))
	if err != nil {
		t.Fatal(err)
	}
	files, err := generate(root, results)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range files {
		if got, _ := os.ReadFile(filepath.Join(root, path)); string(got) != want {
			t.Errorf("%s is out of date; run go run ./test/bench/report", path)
		}
	}
}

func TestVerdicts(t *testing.T) {
	ours := figures.Series{Name: "ReL", Samples: []float64{30, 2, 4, 6}}
	c := figures.Comparison{Series: []figures.Series{ours, {Name: "slow", Samples: []float64{100}}, {Name: "quick", Samples: []float64{1, 4, 9}}}}
	for want, target := range map[string]figures.Target{
		"at most 5: met":                 {AtMost: 5},
		"worst at most 5: **missed**":    {AtMost: 5, Worst: true},
		"at most 1 × slow: met (0.05 ×)": {AtMost: 1, Times: []string{"slow"}},

		"at most 1 × quick: **missed** (1.25 ×)": {AtMost: 1, Times: []string{"slow", "quick"}},
	} {
		if got := verdict(c, ours, target); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
