package syntax

import "strings"

// options reads settings in any order, with or without commas between them, until done.
func (p *parser) options(what string, done func() bool, settings []spelling[func(Pos)]) {
	for p.acceptSymbol(",") || !done() {
		pos := p.pos()
		parse := mustChoose(p, what, settings)
		p.optionalIs()
		parse(pos)
	}
}

// atEnd reports whether END is next, alone or fused with one of the words.
func (p *parser) atEnd(words []string) bool { return p.at("END") || p.at(fusedEnds(words)...) }

func fusedEnds(words []string) []string {
	fused := make([]string, len(words))
	for i, word := range words {
		fused[i] = "END" + word
	}
	return fused
}

// end reads END, which one of the words may follow.
func (p *parser) end(words []string) {
	if p.accept("END") {
		if p.accept(words...) {
			p.accept("RECOVERY BLOCK", "BLOCK")
		} else if !p.atStatementEnd() {
			p.expected("END "+words[0], "")
		}
		return
	}
	p.accept(fusedEnds(words)...)
}

// inlineEnd reads the END of a declaration, on the same line or the next.
func (p *parser) inlineEnd(words []string) {
	last := p.next
	p.skipNewlines()
	if !p.atEnd(words) {
		p.next = last
		p.expected("END", "close the declaration with END "+words[0])
	}
	p.lead = p.next
	p.end(words)
}

// body reads a block: the rest of its first line, a clause a line, and its END.
// It reports whether all of that was free of errors.
func (p *parser) body(pos Pos, words []string, head func(), clauses []spelling[func(Pos)]) bool {
	ok := p.attempt(head)
	p.depth++
	for p.nextStatement() && !p.atEnd(words) && (p.at(alphaCountWords...) || !p.atDeclaration() && !p.at("IF")) {
		ok = p.statement(func() {
			pos := p.pos()
			mustChoose(p, "a clause of the "+strings.ToLower(words[0]), clauses)(pos)
		}) && ok
	}
	p.depth--
	if p.atEnd(words) {
		p.end(words)
	} else {
		ok = false
		p.unclosed(pos, words[0], "END "+words[0])
	}
	p.file.Incomplete = p.file.Incomplete || !ok
	return ok
}

// unclosed reports a missing closer, and steps back to the end of the last statement.
func (p *parser) unclosed(pos Pos, opener, closer string) {
	if p.cut {
		return
	}
	p.report.Error(pos, "this "+opener+" has no "+closer, "add "+closer+" after its last line, before the next declaration")
	if before := p.file.Tokens[p.next-1]; before.Kind == Newline || p.file.Spelling(before) == ";" {
		p.next--
	}
}
