package metrics

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
)

// ContentType names the format: version 0.0.4 of Prometheus's text format.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

type kind string

const (
	gauge   kind = "gauge"
	counter kind = "counter"
)

type label struct{ name, value string }

// text is a page of metrics. A family's samples follow its heading.
type text struct {
	bytes.Buffer
	family string
}

func (t *text) begin(kind kind, name, help string) {
	t.family = "rel_" + name
	fmt.Fprintf(t, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", t.family, help, kind)
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func (t *text) sample(value float64, labels ...label) {
	t.WriteString(t.family)
	separator := "{"
	for _, l := range labels {
		t.WriteString(separator + l.name + `="` + escaper.Replace(strings.ToValidUTF8(l.value, "\uFFFD")) + `"`)
		separator = ","
	}
	if len(labels) > 0 {
		t.WriteByte('}')
	}
	t.WriteString(" " + strconv.FormatFloat(value, 'f', -1, 64) + "\n")
}

func (t *text) single(name, help string, value float64, labels ...label) {
	t.begin(gauge, name, help)
	t.sample(value, labels...)
}

// column is a family with one sample for each item of a list.
type column[T any] struct {
	kind       kind
	name, help string
	value      func(T) float64
}

func table[T any](t *text, items []T, labels func(T) []label, columns []column[T]) {
	for _, c := range columns {
		t.begin(c.kind, c.name, c.help)
		for _, item := range items {
			t.sample(c.value(item), labels(item)...)
		}
	}
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
