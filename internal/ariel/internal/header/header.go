// Package header reads the integer constants of C headers.
//
// It is a small preprocessor: it strips comments, follows conditionals and
// records each #define as tokens. A constant is expanded and evaluated only
// when asked for, so whatever else a header holds is passed over.
package header

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// ErrUndefined says that no header defines a name.
var ErrUndefined = errors.New("not defined")

// Table holds the definitions of all headers read so far. The zero value is empty.
type Table struct {
	macros    map[string]macro
	malformed map[string]string
	values    map[string]int64
	// work counts the tokens expanded, which a few lines can make astronomical.
	work int
}

type macro struct {
	body  string
	place string
	// rival is the place of a definition that says something else.
	rival string
}

// conditional is an open #if.
type conditional struct{ active, done bool }

// Read adds the definitions of one header.
func (t *Table) Read(file, text string) {
	if t.macros == nil {
		t.macros, t.malformed = map[string]macro{}, map[string]string{}
	}
	t.values = map[string]int64{}
	var open []conditional
	for number, line := range logicalLines(text) {
		line, isDirective := strings.CutPrefix(strings.TrimSpace(line), "#")
		if !isDirective {
			continue
		}
		directive, rest := cutIdentifier(strings.TrimSpace(line))
		rest = strings.TrimSpace(rest)
		last := len(open) - 1
		active := last < 0 || open[last].active
		switch {
		case directive == "if" || directive == "ifdef" || directive == "ifndef":
			holds := active && t.holds(directive, rest)
			open = append(open, conditional{active: holds, done: holds || !active})
		case last >= 0 && (directive == "else" || strings.HasPrefix(directive, "elif")):
			holds := !open[last].done && (directive == "else" || t.holds(directive[2:], rest))
			open[last] = conditional{active: holds, done: holds || open[last].done}
		case last >= 0 && directive == "endif":
			open = open[:last]
		case active && directive == "define":
			t.define(rest, fmt.Sprintf("%s:%d", file, number))
		case active && directive == "undef":
			delete(t.macros, rest)
		}
	}
}

func (t *Table) holds(directive, condition string) bool {
	if directive == "if" {
		value, err := t.evaluate(condition, true)
		return err == nil && value != 0
	}
	name, _ := cutIdentifier(condition)
	_, defined := t.macros[name]
	return defined == (directive == "ifdef")
}

func (t *Table) define(text, place string) {
	name, body := cutIdentifier(text)
	if name == "" || strings.HasPrefix(body, "(") {
		return
	}
	if body != "" && body[0] != ' ' && body[0] != '\t' {
		t.malformed[name] = fmt.Sprintf("%s spells it %s", place, strings.Fields(text)[0])
		return
	}
	body = strings.TrimSpace(body)
	if old, exists := t.macros[name]; exists {
		if !slices.Equal(tokenize(old.body[:min(len(old.body), maxBodyBytes)]), tokenize(body[:min(len(body), maxBodyBytes)])) {
			old.rival = place
			t.macros[name] = old
		}
		return
	}
	t.macros[name] = macro{body: body, place: place}
}

// Value evaluates a constant.
func (t *Table) Value(name string) (int64, error) {
	definition, defined := t.macros[name]
	if !defined {
		return 0, ErrUndefined
	}
	if value, known := t.values[name]; known {
		return value, nil
	}
	value, err := t.evaluate(name, false)
	if err != nil {
		return 0, fmt.Errorf("%w (%s)", err, definition.place)
	}
	t.values[name] = value
	return value, nil
}

// Names lists the defined names in order.
func (t *Table) Names() []string { return slices.Sorted(maps.Keys(t.macros)) }

// Malformed says where a header tried to define name with a stray character, if one did.
func (t *Table) Malformed(name string) string { return t.malformed[name] }
