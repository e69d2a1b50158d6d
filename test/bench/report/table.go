package main

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"rel/test/bench/internal/figures"
)

// slot is where a page wants the tables of one benchmark.
var slot = regexp.MustCompile(`(?s)<!-- figures (\w+) -->\n.*?<!-- end -->`)

func fill(page string, results map[string]figures.Result) string {
	return slot.ReplaceAllStringFunc(page, func(old string) string {
		name := slot.FindStringSubmatch(old)[1]
		content := "Not measured.\n"
		if result, measured := results[name]; measured {
			content = tables(result) + fmt.Sprintf("`make bench ROWS=%s`; %s.\n", name, describe(result.Machine))
		}
		return fmt.Sprintf("<!-- figures %s -->\n%s<!-- end -->", name, content)
	})
}

func describe(m figures.Machine) string {
	return fmt.Sprintf("%d cores of %s, %g GiB, Linux %s, load average %g at the end", m.Cores, m.Processor, m.MemoryGiB, m.Kernel, m.Load)
}

func tables(result figures.Result) string {
	var text strings.Builder
	for _, c := range result.Comparisons {
		fmt.Fprintf(&text, "| %s (%s) | median | worst | rounds | target |\n|---|--:|--:|--:|---|\n", c.Work, c.Unit)
		for _, s := range c.Series {
			var verdicts []string
			for _, target := range s.Targets {
				verdicts = append(verdicts, verdict(c, s, target))
			}
			fmt.Fprintf(&text, "| %s | %s | %s | %d | %s |\n", s.Name, number(s.Median()), number(s.Worst()), len(s.Samples), strings.Join(verdicts, "; "))
		}
		text.WriteString("\n")
	}
	return text.String()
}

func verdict(c figures.Comparison, s figures.Series, target figures.Target) string {
	reached, peer := c.Judge(s, target)
	outcome := "met"
	if reached > target.AtMost {
		outcome = "**missed**"
	}
	text := "at most " + number(target.AtMost)
	if target.Worst {
		text = "worst " + text
	}
	if peer == "" {
		return text + ": " + outcome
	}
	return fmt.Sprintf("%s × %s: %s (%s ×)", text, peer, outcome, number(reached))
}

// number keeps three significant digits, and all of the whole part.
func number(x float64) string {
	if math.Abs(x) >= 100 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}
