package main

import (
	"math"
	"testing"
)

func TestMeasuredLivesMatchTheirClosedForms(t *testing.T) {
	for _, c := range []struct {
		name, rules string
		missions    int
		transient   float64
		want        float64
	}{
		{"always replace, permanent faults", alwaysReplace, 1000, 0, markovReplace},
		{"always replace", alwaysReplace, 1000, 0.9, markovReplace},
		{"always restart", alwaysRestart, 100, 0.75, markovRestart(0.75)},
		{"alpha-count", alphaCount(3, 0.5), 400, 0.75, markovOracle(0.75)},
	} {
		got := study{c.missions, 1}.measure(c.rules, faults{transient: c.transient, showing: 1})
		if math.Abs(got.mean-c.want) > 3*got.standardError || got.standardError > c.want/10 {
			t.Errorf("%s: measured %v, but the closed form is %.3f", c.name, got, c.want)
		}
	}
}
