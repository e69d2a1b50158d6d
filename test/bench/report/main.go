// Report turns the saved results of the benchmarks into the tables and the chart
// of docs/performance.md, and prints the tables. It runs at the top of the checkout.
package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"rel/test/bench/internal/figures"
)

const (
	resultsDir = "test/bench/results"
	pagePath   = "docs/performance.md"
	chartPath  = "docs/performance.svg"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "report:", err)
		os.Exit(1)
	}
}

func run() error {
	results, err := figures.Load(resultsDir)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(results)) {
		fmt.Printf("%s\n\n%s\n", name, tables(results[name]))
	}
	files, err := generate(".", results)
	if err != nil {
		return err
	}
	for path, content := range files {
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// generate gives the content that the documents below root should have.
func generate(root string, results map[string]figures.Result) (map[string]string, error) {
	page, err := os.ReadFile(filepath.Join(root, pagePath))
	if err != nil {
		return nil, err
	}
	var charted []figures.Comparison
	for _, match := range slot.FindAllStringSubmatch(string(page), -1) {
		for _, c := range results[match[1]].Comparisons {
			if c.Chart {
				charted = append(charted, c)
			}
		}
	}
	return map[string]string{pagePath: fill(string(page), results), chartPath: chart(charted)}, nil
}
