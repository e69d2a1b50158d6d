// Package diag collects and prints what the compiler has to say about a policy.
package diag

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"rel/internal/ariel/rcode"
)

// Severity says whether a diagnostic stops the compilation.
type Severity string

// The severities.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
)

// Diagnostic is one error or warning.
type Diagnostic struct {
	Severity Severity `json:"severity"`
	// Pos has no line when a whole file is at fault.
	Pos        rcode.Position `json:"pos"`
	Message    string         `json:"message"`
	Suggestion string         `json:"suggestion,omitempty"`
	// Excerpt is the source line, or the part of a long one around Pos.
	Excerpt string `json:"excerpt,omitempty"`
	// Caret is the number of characters of Excerpt that come before Pos.
	Caret int `json:"caret,omitempty"`
}

// String gives the diagnostic on one line: "file:line:column: message; suggestion".
func (d Diagnostic) String() string {
	if d.Suggestion == "" {
		return d.heading()
	}
	return d.heading() + "; " + Harmless(d.Suggestion)
}

// Full gives the diagnostic with its source line and a caret. It ends in a newline.
func (d Diagnostic) Full() string {
	text := d.heading() + "\n"
	if d.Excerpt != "" {
		indent := strings.Repeat(" ", min(max(d.Caret, 0), len(d.Excerpt)))
		text += "    " + Harmless(d.Excerpt) + "\n    " + indent + "^\n"
	}
	if d.Suggestion != "" {
		text += "    " + Harmless(d.Suggestion) + "\n"
	}
	return text
}

func (d Diagnostic) heading() string {
	message := d.Message
	if d.Severity == Warning {
		message = "warning: " + message
	}
	if place := Place(d.Pos); place != "" {
		message = place + ": " + message
	}
	return Harmless(message)
}

// Place spells a position as "file:line:column".
func Place(pos rcode.Position) string {
	if pos.Line == 0 {
		return pos.File
	}
	return fmt.Sprintf("%s:%d:%d", pos.File, pos.Line, pos.Column)
}

// Harmless replaces each character that a terminal might act on with one that it only shows.
func Harmless(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '\t':
			return ' '
		case unicode.IsGraphic(r):
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// List is the diagnostics of one run, in the order of the sources.
type List []Diagnostic

// HasErrors reports whether any of the diagnostics is an error.
func (l List) HasErrors() bool {
	return slices.ContainsFunc(l, func(d Diagnostic) bool { return d.Severity == Error })
}

// Err joins the one-line forms of the errors. It is nil if there are only warnings.
func (l List) Err() error {
	var all []error
	for _, d := range l {
		if d.Severity == Error {
			all = append(all, errors.New(d.String()))
		}
	}
	return errors.Join(all...)
}

// String gives the one-line forms, a line each.
func (l List) String() string {
	lines := make([]string, len(l))
	for i, d := range l {
		lines[i] = d.String()
	}
	return strings.Join(lines, "\n")
}

// Full gives the full forms, one after the other.
func (l List) Full() string {
	var text strings.Builder
	for _, d := range l {
		text.WriteString(d.Full())
	}
	return text.String()
}
