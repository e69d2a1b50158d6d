package sim

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
)

// ScenarioError is a mistake in a scenario, or in a policy that it uses.
type ScenarioError struct {
	Pos     rcode.Position
	Message string
}

func (e *ScenarioError) Error() string {
	return fmt.Sprintf("%s:%d:%d: %s", e.Pos.File, e.Pos.Line, e.Pos.Column, e.Message)
}

// word is a bare word or a quoted string. Only a bare one can be a keyword.
type word struct {
	text   string
	quoted bool
	pos    rcode.Position
}

func (w word) is(keyword string) bool { return !w.quoted && strings.EqualFold(w.text, keyword) }

func (w word) errorf(format string, args ...any) error {
	return &ScenarioError{w.pos, fmt.Sprintf(format, args...)}
}

// statement is one line of a scenario, with the block that it opens.
type statement struct {
	pos  rcode.Position
	text string
	form *form
	args arguments
}

// testCase is one run of the simulator.
type testCase struct {
	name       string
	pos        rcode.Position
	statements []statement
}

// maxNesting bounds the depth of repeat blocks.
const maxNesting = 8

type parser struct {
	file   string
	lines  []string
	line   int
	errors []error
}

// parse splits a scenario into its cases. What precedes the first begins each of them.
func parse(source ariel.Source) ([]testCase, error) {
	text := strings.TrimPrefix(strings.ReplaceAll(string(source.Text), "\r\n", "\n"), "\ufeff")
	p := parser{file: source.Name, lines: strings.Split(text, "\n")}
	shared, next := p.block(0)
	var cases []testCase
	for next != nil {
		c := testCase{name: joinWords(next[1:]), pos: next[0].pos}
		var own []statement
		own, next = p.block(0)
		c.statements = append(append(c.statements, shared...), own...)
		cases = append(cases, c)
	}
	if len(cases) == 0 {
		cases = []testCase{{pos: rcode.Position{File: p.file, Line: 1, Column: 1}, statements: shared}}
	}
	for _, c := range cases {
		if len(p.errors) == 0 && !expectsAnything(c.statements) {
			return nil, &ScenarioError{c.pos, "this test expects nothing, so it cannot fail; add an expect line"}
		}
	}
	return cases, errors.Join(p.errors...)
}

func expectsAnything(statements []statement) bool {
	for _, s := range statements {
		if s.form.words[0] == "expect" || expectsAnything(s.args.body) {
			return true
		}
	}
	return false
}

// maxErrors bounds the mistakes that are reported of one file.
const maxErrors = 20

func (p *parser) fail(err error) {
	if p.errors = append(p.errors, err); len(p.errors) >= maxErrors {
		p.line = len(p.lines)
	}
}

// block reads statements up to the line that ends them, and returns that line too.
func (p *parser) block(depth int) (statements []statement, end []word) {
	for p.line < len(p.lines) {
		text := p.lines[p.line]
		p.line++
		words, err := split(text, rcode.Position{File: p.file, Line: p.line})
		switch {
		case err != nil:
			p.fail(err)
		case len(words) == 0:
		case depth == 0 && words[0].is("test"), depth > 0 && words[0].is("end"):
			return statements, words
		default:
			s := statement{pos: words[0].pos, text: strings.TrimSpace(text)}
			if s.form, s.args, err = match(words); err == nil {
				err = p.readBody(&s, depth)
			}
			if err != nil {
				p.fail(err)
				continue
			}
			statements = append(statements, s)
		}
	}
	return statements, nil
}

func (p *parser) readBody(s *statement, depth int) error {
	switch s.form.body {
	case statementsBody:
		if depth == maxNesting {
			return &ScenarioError{s.pos, fmt.Sprintf("repeat is nested more than %d deep", maxNesting)}
		}
		var end []word
		if s.args.body, end = p.block(depth + 1); end == nil {
			return &ScenarioError{s.pos, `this repeat has no "end repeat"`}
		}
	case policyBody:
		for first := p.line; p.line < len(p.lines); p.line++ {
			if words, _ := split(p.lines[p.line], s.pos); len(words) == 2 && words[0].is("end") && words[1].is("policy") {
				// The padding makes the policy's line numbers those of the scenario.
				text := strings.Repeat("\n", first) + strings.Join(p.lines[first:p.line], "\n")
				s.args.policy = []ariel.Source{{Name: p.file, Text: []byte(text)}}
				p.line++
				return nil
			}
		}
		return &ScenarioError{s.pos, `this policy has no "end policy"; to name a file instead, write policy PATH`}
	case noBody:
	}
	return nil
}

// split cuts a line into words, at spaces and commas.
func split(line string, pos rcode.Position) ([]word, error) {
	const separators = " \t,"
	var words []word
	for rest := line; ; {
		rest = strings.TrimLeft(rest, separators)
		if rest == "" || rest[0] == '#' {
			return words, nil
		}
		pos.Column = len([]rune(line[:len(line)-len(rest)])) + 1
		if len(words) == maxWords {
			return nil, &ScenarioError{pos, fmt.Sprintf("a line has at most %d words", maxWords)}
		}
		w := word{pos: pos, quoted: rest[0] == '"' && (len(words) == 0 || !words[0].is("test"))}
		if w.quoted {
			quoted, err := strconv.QuotedPrefix(rest)
			if err != nil {
				return nil, w.errorf(`this string does not end, or has a stray backslash`)
			}
			w.text, _ = strconv.Unquote(quoted) // QuotedPrefix has checked it.
			rest = rest[len(quoted):]
		} else {
			end := strings.IndexAny(rest+" ", separators)
			if len(words) > 0 && words[0].is("test") {
				end = len(strings.TrimRight(rest, separators))
			}
			w.text, rest = rest[:end], rest[end:]
		}
		words = append(words, w)
	}
}

const maxWords = 1000

func joinWords(words []word) string {
	return strings.Join(textsOf(words), " ")
}

func textsOf(words []word) []string {
	texts := make([]string, len(words))
	for i, w := range words {
		texts[i] = w.text
	}
	return texts
}

// spell writes a name so that split reads it back as one word.
func spell(name string) string {
	if name == "" || strings.ContainsAny(name, " \t,#\"\\") || !strconv.CanBackquote(name) {
		return strconv.Quote(name)
	}
	return name
}
