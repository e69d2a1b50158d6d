// Package figures holds the results of benchmarks, and their file format.
package figures

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const formatVersion = 1

// A Result is one run of one benchmark.
type Result struct {
	Version     int          `json:"version"`
	Machine     Machine      `json:"machine"`
	Comparisons []Comparison `json:"comparisons"`
}

// A Comparison is one kind of work, measured for ReL and its peers.
type Comparison struct {
	Work   string   `json:"work"`
	Unit   string   `json:"unit"`
	Chart  bool     `json:"chart,omitempty"` // only for milliseconds
	Series []Series `json:"series"`
}

// A Series is the measurements of one contender. Less is better.
type Series struct {
	Name    string    `json:"name"` // begins with "ReL" unless it is a peer
	Samples []float64 `json:"samples"`
	Targets []Target  `json:"targets,omitempty"`
}

// A Target bounds the median of a series, or its worst sample.
type Target struct {
	AtMost float64 `json:"atMost"`
	// Times makes AtMost a factor on the least median of the series so named.
	Times []string `json:"times,omitempty"`
	Worst bool     `json:"worst,omitempty"`
}

// Median is the middle sample, or the mean of the middle two.
func (s Series) Median() float64 {
	sorted := slices.Sorted(slices.Values(s.Samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Worst is the greatest sample.
func (s Series) Worst() float64 { return slices.Max(s.Samples) }

// Judge gives what a series reached, in the terms of the target's AtMost, and
// the name of the series that this is relative to, if any.
func (c Comparison) Judge(s Series, t Target) (reached float64, peer string) {
	reached = s.Median()
	if t.Worst {
		reached = s.Worst()
	}
	if len(t.Times) == 0 {
		return reached, ""
	}
	best := math.Inf(1)
	for _, other := range c.Series {
		if slices.Contains(t.Times, other.Name) && other.Median() < best {
			best, peer = other.Median(), other.Name
		}
	}
	return reached / best, peer
}

func (r Result) check() error {
	if r.Version != formatVersion {
		return fmt.Errorf("it has format %d, not %d", r.Version, formatVersion)
	}
	for _, c := range r.Comparisons {
		for _, s := range c.Series {
			if len(s.Samples) == 0 {
				return fmt.Errorf("%q has no samples", s.Name)
			}
			for _, t := range s.Targets {
				for _, peer := range t.Times {
					if !slices.ContainsFunc(c.Series, func(other Series) bool { return other.Name == peer }) {
						return fmt.Errorf("%q is compared with %q, which was not measured", s.Name, peer)
					}
				}
			}
		}
	}
	return nil
}

// Save writes a benchmark's result into a directory.
func Save(dir, name string, result Result) error {
	result.Version = formatVersion
	if err := result.check(); err != nil {
		return fmt.Errorf("cannot save %s: %w", name, err)
	}
	data, err := json.Marshal(result)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, name+".json"), append(data, '\n'), 0o644)
}

// Load reads all the results in a directory, by the names of their benchmarks.
func Load(dir string) (map[string]Result, error) {
	paths, err := filepath.Glob(filepath.Join(dir, "*.json"))
	if err != nil {
		return nil, err
	}
	results := make(map[string]Result)
	for _, path := range paths {
		var result Result
		data, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(data, &result)
		}
		if err == nil {
			err = result.check()
		}
		if err != nil {
			return nil, fmt.Errorf("cannot read %s: %w", path, err)
		}
		results[strings.TrimSuffix(filepath.Base(path), ".json")] = result
	}
	return results, nil
}
