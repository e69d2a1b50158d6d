package syntax

import (
	"strings"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/rcode"
)

var (
	kindWords = []spelling[rcode.Kind]{
		spell(rcode.TaskKind, "TASK", "TASKS"),
		spell(rcode.NodeKind, "NODE", "NODES"),
		spell(rcode.GroupKind, "GROUP", "GROUPS", "LOGICAL"),
	}
	kindLetters = []spelling[rcode.Kind]{
		spell(rcode.TaskKind, "T"),
		spell(rcode.NodeKind, "N"),
		spell(rcode.GroupKind, "G", "L"),
	}
	// connectives cannot be bare names without a kind before them.
	connectives = []string{"AND", "OR", "THEN", "FI", "ELSE", "ELIF", "END", "IS", "WARN", "FROM", "WITH"}
)

// entity reads any way of referring to entities. A name or number with no
// kind before it gets the implied one, which may be empty.
func (p *parser) entity(implied rcode.Kind) Ref {
	ref := Ref{Pos: p.pos(), Scope: rcode.Named, Kind: implied}
	if p.readableScope(&ref) {
		return ref
	}
	if kind, number, found := p.fusedNumber(); found {
		ref.Kind, ref.Number = kind, &number
		ref.Name = p.takeWord()
		return ref
	}
	kind, explicit := p.kind()
	if explicit {
		ref.Kind = kind
	}
	if p.sigil(&ref) {
		ref.Kind = kind
		return ref
	}
	if !explicit {
		p.refuseStrayWord()
	}
	p.nameOrNumber(&ref, "the name or number of a "+kindName(ref.Kind))
	return ref
}

func kindName(kind rcode.Kind) string {
	if kind == "" {
		return "task, group or node"
	}
	return string(kind)
}

func (p *parser) nameOrNumber(ref *Ref, what string) {
	if p.atEntityNumber() {
		ref.Number = new(p.number())
		return
	}
	name := p.name(what)
	if name.Value == "" {
		p.fail(name.Pos, "a name cannot be empty", "")
	}
	ref.Name = name.Value
}

// refuseStrayWord catches a missing entity, and a misspelt TASK, before either is taken for a name.
func (p *parser) refuseStrayWord() {
	if p.at(connectives...) {
		p.expected("a task, group or node", "")
	}
	start := p.next
	nearest := diag.Nearest(p.word(), usualPhrases(kindWords))
	if nearest == "" {
		return
	}
	p.next = p.token().wordEnd
	misspelt := p.word() != "" && !p.at(connectives...)
	if p.next = start; misspelt {
		p.expected("TASK, GROUP or NODE", "did you mean "+nearest+"?")
	}
}

// kind reads TASK, NODE or GROUP, or the letter that stands for one in T{NAME}, T* and T$1.
func (p *parser) kind() (rcode.Kind, bool) {
	if kind, found := choose(p, kindWords); found {
		return kind, true
	}
	if len(p.word()) == 1 {
		after := p.file.Tokens[p.next+1]
		if after.Start == p.token().End && strings.IndexAny(p.file.Spelling(after), "{*$@~") == 0 {
			return choose(p, kindLetters)
		}
	}
	return "", false
}

// fusedNumber recognises a word such as TASK3 or T3, without consuming it.
func (p *parser) fusedNumber() (rcode.Kind, Number, bool) {
	word := p.word()
	prefix := strings.TrimRightFunc(word, isDigit)
	if prefix != word {
		for _, spellings := range [][]spelling[rcode.Kind]{kindWords, kindLetters} {
			for _, s := range spellings {
				for _, phrase := range s.phrases {
					if strings.EqualFold(prefix, phrase) {
						return s.meaning, Number{Pos: p.pos(), Literal: word[len(prefix):]}, true
					}
				}
			}
		}
	}
	return "", Number{}, false
}

// sigil reads *, @n, ~n or $n. A doubled or lone sigil means the last atom.
func (p *parser) sigil(ref *Ref) bool {
	switch {
	case p.acceptSymbol("*"):
		ref.Scope = rcode.Every
		return true
	case p.atSymbol("@"), p.atSymbol("$"):
		ref.Scope = rcode.Matched
	case p.atSymbol("~"):
		ref.Scope = rcode.Unmatched
	default:
		return false
	}
	sigil := p.advance()
	if p.touching() && !p.acceptSymbol(sigil) && p.atEntityNumber() {
		ref.Number = new(p.number())
	}
	return true
}

// readableScope reads the words for the sigils: ANY TASK, MATCHED NODES 1, UNMATCHED.
func (p *parser) readableScope(ref *Ref) bool {
	switch {
	case p.accept("ANY", "EVERY", "ALL"):
		ref.Scope, ref.Kind = rcode.Every, mustChoose(p, "a kind of entity", kindWords)
		return true
	case p.accept("MATCHED"):
		ref.Scope = rcode.Matched
	case p.accept("UNMATCHED"):
		ref.Scope = rcode.Unmatched
	default:
		return false
	}
	ref.Kind, _ = choose(p, kindWords)
	if p.atEntityNumber() {
		ref.Number = new(p.number())
	}
	return true
}

// entities reads a list. A kind carries over to the bare names and numbers after it.
func (p *parser) entities() []Ref {
	list := []Ref{p.entity("")}
	for p.acceptSymbol(",") {
		list = append(list, p.entity(list[len(list)-1].Kind))
	}
	return list
}

// function reads the name or number of a function.
func (p *parser) function() Ref {
	p.accept("FUNCTION")
	ref := Ref{Pos: p.pos(), Scope: rcode.Named}
	p.nameOrNumber(&ref, "the name or number of a function")
	return ref
}

// identity reads "n", "name" or "n = name".
func (p *parser) identity(what string) Identity {
	id := Identity{Pos: p.pos()}
	if p.at("IS") && !p.at("IS IS") {
		p.expected("the name or number of the "+what, "")
	}
	if p.atEntityNumber() {
		return p.identityAfter(p.number())
	}
	id.Name = new(p.name("the name or number of the " + what))
	return id
}

func (p *parser) identityAfter(number Number) Identity {
	id := Identity{Pos: number.Pos, Number: &number}
	if p.acceptSpaced("=") {
		id.Name = new(p.name("a name"))
	}
	return id
}
