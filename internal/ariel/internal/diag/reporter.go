package diag

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"rel/internal/ariel/rcode"
)

const (
	maxPerSeverity = 100
	maxExcerpt     = 120
	maxMessage     = 400
)

// Reporter gathers the diagnostics of all stages. The zero value is ready.
type Reporter struct {
	names  []string
	texts  map[string]string
	list   List
	seen   map[Diagnostic]bool
	counts map[Severity]int
}

// AddSource makes a file's text known, for excerpts and for the order of the list.
func (r *Reporter) AddSource(name, text string) {
	if r.texts == nil {
		r.texts = map[string]string{}
	}
	r.names = append(r.names, name)
	r.texts[name] = text
}

// Error records an error. The suggestion may be empty.
func (r *Reporter) Error(pos rcode.Position, message, suggestion string) {
	r.add(Diagnostic{Severity: Error, Pos: pos, Message: message, Suggestion: suggestion})
}

// Warn records a warning. The suggestion may be empty.
func (r *Reporter) Warn(pos rcode.Position, message, suggestion string) {
	r.add(Diagnostic{Severity: Warning, Pos: pos, Message: message, Suggestion: suggestion})
}

func (r *Reporter) add(d Diagnostic) {
	if r.seen == nil {
		r.seen, r.counts = map[Diagnostic]bool{}, map[Severity]int{}
	}
	d.Message, d.Suggestion = clip(d.Message), clip(d.Suggestion)
	if r.seen[d] {
		return
	}
	if r.counts[d.Severity]++; r.counts[d.Severity] <= maxPerSeverity {
		r.seen[d] = true
		r.list = append(r.list, d)
	}
}

// Failed reports whether there has been an error.
func (r *Reporter) Failed() bool { return r.counts[Error] > 0 }

// Saturated reports whether errors are being dropped, so that looking for more is a waste.
func (r *Reporter) Saturated() bool { return r.counts[Error] > maxPerSeverity }

// List returns what was recorded, sorted by position and with excerpts.
func (r *Reporter) List() List {
	list := slices.Clone(r.list)
	slices.SortStableFunc(list, func(a, b Diagnostic) int {
		return cmp.Or(
			cmp.Compare(slices.Index(r.names, a.Pos.File), slices.Index(r.names, b.Pos.File)),
			cmp.Compare(a.Pos.Line, b.Pos.Line),
			cmp.Compare(a.Pos.Column, b.Pos.Column))
	})
	for i, d := range list {
		list[i].Excerpt, list[i].Caret = excerpt(r.texts[d.Pos.File], d.Pos)
	}
	for _, severity := range []Severity{Error, Warning} {
		if r.counts[severity] > maxPerSeverity {
			message := fmt.Sprintf("only the first %d %ss are shown", maxPerSeverity, severity)
			list = append(list, Diagnostic{Severity: severity, Message: message})
		}
	}
	return list
}

func excerpt(text string, pos rcode.Position) (part string, caret int) {
	number := 0
	for line := range strings.SplitSeq(text, "\n") {
		if number++; number != pos.Line {
			continue
		}
		start := max(0, pos.Column-1-maxExcerpt*3/4)
		var runes []rune
		index := 0
		for _, r := range line {
			if index++; index > start+maxExcerpt {
				break
			}
			if index > start {
				runes = append(runes, r)
			}
		}
		return Harmless(string(runes)), pos.Column - 1 - start
	}
	return "", 0
}

// clip shortens a message that quotes a huge piece of the source, keeping both its ends.
func clip(text string) string {
	if len(text) <= maxMessage {
		return text
	}
	return strings.ToValidUTF8(text[:maxMessage/2]+"…"+text[len(text)-maxMessage/2:], "")
}
