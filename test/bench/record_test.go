package bench

import (
	"flag"
	"strings"
	"testing"
	"time"

	"rel/test/bench/internal/figures"
)

var roundsFlag = flag.Int("rounds", 0, "rounds for each figure, instead of the usual number")

// rounds is how often to repeat a measurement.
func rounds(usual int) int {
	if *roundsFlag > 0 {
		return *roundsFlag
	}
	return usual
}

// record saves a benchmark's comparisons under its name. A missed target is a
// result, and does not fail the benchmark.
func record(b *testing.B, comparisons ...figures.Comparison) {
	b.Helper()
	machine, err := figures.ThisMachine()
	must(b, err)
	must(b, figures.Save("results", strings.TrimPrefix(b.Name(), "Benchmark"), figures.Result{Machine: machine, Comparisons: comparisons}))
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// inOwnLab runs a part of a benchmark, whose lab is gone before the next part begins.
func inOwnLab(b *testing.B, name string, part func(*testing.B)) {
	b.Helper()
	if !b.Run(name, part) {
		b.FailNow()
	}
}

// none is a count that should be zero.
func none(name string, count int) figures.Series {
	return figures.Series{Name: name, Samples: []float64{float64(count)}, Targets: []figures.Target{{Worst: true}}}
}
