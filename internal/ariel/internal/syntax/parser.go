// Package syntax reads Ariel into a tree, by recursive descent.
//
// No word is reserved: a word is a keyword only where the grammar asks for one,
// so a task may be called "start". An error abandons one statement and parsing
// goes on with the next, which gives several diagnostics in a run. Constants
// stay unevaluated, since the header that defines one may be included later.
package syntax

import (
	"fmt"
	"strings"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/valid"
)

// Parse reads one file, and reports its syntax errors.
func Parse(name, text string, report *diag.Reporter) *File {
	file := &File{Name: name, Text: text}
	scan(file, report)
	p := parser{file: file, report: report}
	for p.nextStatement() {
		if p.at("IF") {
			file.Rules = append(file.Rules, p.rule())
		} else if !p.statement(p.declaration) {
			file.Incomplete = true
		}
	}
	return file
}

type parser struct {
	file   *File
	report *diag.Reporter
	next   int
	// depth counts the blocks that are open, and parens the parentheses and NOTs.
	depth, parens int
	// lead is the index of the token that last started a statement or clause.
	lead int
	// atoms counts the atoms of the guard being read.
	atoms int
	// cut is set once the rest of the file has been given up on.
	cut bool
}

// abandon is the panic that unwinds to the enclosing statement.
type abandon struct{}

// attempt runs parse. After an error it skips the rest of the line and returns false.
func (p *parser) attempt(parse func()) (ok bool) {
	defer func() {
		if ok {
			return
		}
		if cause := recover(); cause != (abandon{}) {
			panic(cause)
		}
		p.parens = 0
		for p.token().Kind != Newline && p.token().Kind != EOF {
			p.next++
		}
	}()
	parse()
	return true
}

// statement is attempt for something that must be all of a statement.
func (p *parser) statement(parse func()) bool {
	return p.attempt(func() {
		parse()
		if !p.atStatementEnd() {
			p.expected("the end of the line", "")
		}
	})
}

// nextStatement moves to the start of a statement, and reports whether there is one.
func (p *parser) nextStatement() bool {
	for p.token().Kind == Newline || p.atSymbol(";") {
		p.advance()
	}
	if p.report.Saturated() {
		p.giveUp()
	}
	p.lead = p.next
	return p.token().Kind != EOF
}

func (p *parser) giveUp() {
	p.next, p.cut, p.file.Incomplete = len(p.file.Tokens)-1, true, true
}

func (p *parser) atStatementEnd() bool {
	kind := p.token().Kind
	return kind == Newline || kind == EOF || p.atSymbol(";") || p.depth > 0 && p.at("FI", "ELSE", "ELIF", "END")
}

func (p *parser) skipNewlines() {
	for p.token().Kind == Newline {
		p.advance()
	}
}

func (p *parser) token() *Token { return &p.file.Tokens[p.next] }

func (p *parser) pos() Pos {
	return Pos{File: p.file.Name, Line: p.token().Line, Column: p.token().Column}
}

// advance consumes a token and returns its spelling.
func (p *parser) advance() string {
	token := p.token()
	token.Indent = uint8(p.depth & 0x7f)
	if p.next != p.lead {
		token.Indent++
	}
	if token.Kind != EOF {
		p.next++
	}
	return p.file.Spelling(*token)
}

// touching reports whether no space comes before the next token.
func (p *parser) touching() bool { return p.file.Tokens[p.next-1].End == p.token().Start }

// wordAt returns the word that starts at a token, or "".
func (p *parser) wordAt(index int) string {
	token := p.file.Tokens[index]
	if token.wordEnd == 0 {
		return ""
	}
	return p.file.Text[token.Start:p.file.Tokens[token.wordEnd-1].End]
}

func (p *parser) word() string { return p.wordAt(p.next) }

func (p *parser) takeWord() string {
	word := p.word()
	for end := p.token().wordEnd; p.next < end; {
		p.advance()
	}
	return word
}

// match returns the index after a phrase of keywords that starts here, or 0.
func (p *parser) match(phrase string) int {
	index := p.next
	for keyword := range strings.SplitSeq(phrase, " ") {
		if word := p.wordAt(index); len(word) != len(keyword) || !strings.EqualFold(word, keyword) {
			return 0
		}
		index = p.file.Tokens[index].wordEnd
	}
	return index
}

func (p *parser) at(phrases ...string) bool {
	for _, phrase := range phrases {
		if p.match(phrase) > 0 {
			return true
		}
	}
	return false
}

// accept consumes the first of the phrases that is here.
func (p *parser) accept(phrases ...string) bool {
	for _, phrase := range phrases {
		if end := p.match(phrase); end > 0 {
			p.keywordsUntil(end)
			return true
		}
	}
	return false
}

func (p *parser) keywordsUntil(end int) {
	for p.next < end {
		p.token().Keyword = true
		p.advance()
	}
}

// expect consumes one of the phrases. The first is the usual spelling.
func (p *parser) expect(phrases ...string) {
	if !p.accept(phrases...) {
		p.expected(phrases[0], diag.DidYouMean(p.word(), phrases, ""))
	}
}

// spelling gives a meaning to the phrases that spell it, the usual one first.
type spelling[T any] struct {
	meaning T
	phrases []string
}

func spell[T any](meaning T, phrases ...string) spelling[T] { return spelling[T]{meaning, phrases} }

// choose consumes one of the spellings, if one is here.
func choose[T any](p *parser, spellings []spelling[T]) (meaning T, found bool) {
	for _, s := range spellings {
		if p.accept(s.phrases...) {
			return s.meaning, true
		}
	}
	return meaning, false
}

// mustChoose consumes one of the spellings, or fails with the nearest or else a list of them.
func mustChoose[T any](p *parser, what string, spellings []spelling[T]) T {
	meaning, found := choose(p, spellings)
	if !found {
		p.expectedOneOf(what, usualPhrases(spellings)...)
	}
	return meaning
}

func usualPhrases[T any](spellings []spelling[T]) []string {
	phrases := make([]string, len(spellings))
	for i, s := range spellings {
		phrases[i] = s.phrases[0]
	}
	return phrases
}

func (p *parser) atSymbol(symbol string) bool {
	return p.token().Kind == Symbol && p.file.Spelling(*p.token()) == symbol
}

func (p *parser) acceptSymbol(symbol string) bool {
	if !p.atSymbol(symbol) {
		return false
	}
	p.advance()
	return true
}

// acceptSpaced consumes a symbol that reads best between spaces.
func (p *parser) acceptSpaced(symbol string) bool {
	if p.atSymbol(symbol) {
		p.token().Spaced = true
	}
	return p.acceptSymbol(symbol)
}

func (p *parser) expectSymbol(symbol string) {
	if !p.acceptSymbol(symbol) {
		p.expected(symbol, "")
	}
}

func (p *parser) expectEquals() {
	if !p.acceptSpaced("=") {
		p.expected("=", "")
	}
}

// nested runs parse one level deeper in a guard or an expression.
func (p *parser) nested(parse func()) {
	if p.parens++; p.parens > valid.MaxNesting {
		p.fail(p.pos(), fmt.Sprintf("this is nested more than %d deep", valid.MaxNesting), "")
	}
	parse()
	p.parens--
}

func (p *parser) fail(pos Pos, message, suggestion string) {
	p.report.Error(pos, message, suggestion)
	panic(abandon{})
}

func (p *parser) expected(what, suggestion string) {
	found := p.word()
	switch kind := p.token().Kind; {
	case kind == Invalid:
		panic(abandon{})
	case kind == EOF:
		found = "the end of the file"
	case kind == Newline:
		found = "the end of the line"
	case found == "":
		found = p.file.Spelling(*p.token())
	}
	p.fail(p.pos(), "expected "+what+", found "+found, suggestion)
}

func (p *parser) expectedOneOf(what string, phrases ...string) {
	last := len(phrases) - 1
	list := "write " + strings.Join(phrases[:last], ", ") + " or " + phrases[last]
	p.expected(what, diag.DidYouMean(p.word(), phrases, list))
}

// once stores a clause that a declaration may have only one of.
func once[T any](p *parser, pos Pos, clause string, slot **T, value T) {
	if *slot != nil {
		p.fail(pos, clause+" is given twice", "remove one")
	}
	*slot = &value
}
