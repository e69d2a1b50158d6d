package syntax

import (
	"fmt"

	"rel/internal/ariel/internal/valid"
)

// rule reads from IF through its FI.
func (p *parser) rule() *If {
	rule, pos := &If{}, p.pos()
	if p.depth >= valid.MaxNesting {
		p.report.Error(pos, fmt.Sprintf("rules are nested more than %d deep", valid.MaxNesting), "")
		p.giveUp()
		return rule
	}
	for sawElse := false; len(rule.Branches) == 0 || p.at("ELIF", "ELSE"); {
		branch := Branch{Pos: p.pos()}
		if sawElse {
			p.report.Error(branch.Pos, p.word()+" comes after ELSE", "ELSE is the last branch of its IF")
		}
		if p.accept("IF", "ELIF") {
			branch.Guard = p.head()
		} else {
			branch.Else, sawElse = p.accept("ELSE"), true
		}
		branch.Body = p.steps()
		rule.Branches = append(rule.Branches, branch)
	}
	switch {
	case p.at("END IF", "ENDIF", "END"):
		p.attempt(func() { p.expected("FI", "a rule ends with FI") })
	case p.at("FI"):
		p.statement(func() { p.accept("FI") })
	default:
		p.unclosed(pos, "IF", "FI")
	}
	return rule
}

// head reads "[ guard ] THEN". After an error it returns nil, and stops after the THEN if it finds one.
func (p *parser) head() (guard *Guard) {
	start := p.next
	if p.attempt(func() {
		if !p.acceptSpaced("[") {
			p.expected("[", "write IF [ guard ] THEN")
		}
		p.atoms = 0
		guard = p.guard()
		if !p.acceptSpaced("]") {
			p.expectedOneOf("AND, OR or ]", "AND", "OR", "]")
		}
		closed := p.next
		if p.nextStatement(); !p.at("THEN") && p.next > closed && !p.cut {
			p.next = closed
		}
		p.expect("THEN")
	}) {
		return guard
	}
	lineEnd := p.next
	for p.next = start; p.next <= lineEnd+1 && p.token().Kind != EOF; p.next++ {
		if p.accept("THEN") {
			return nil
		}
	}
	p.next = lineEnd
	return nil
}

// steps reads the body of a branch.
func (p *parser) steps() []Step {
	var steps []Step
	p.depth++
	for p.nextStatement() && !p.at("FI", "ELIF", "ELSE", "END", "ENDIF") && !p.atDeclaration() {
		if p.at("IF") {
			steps = append(steps, Step{If: p.rule()})
			continue
		}
		start := p.next
		if !p.statement(func() {
			for _, action := range p.actions(false) {
				steps = append(steps, Step{Action: &action})
			}
		}) {
			p.backToClosingFi(start)
		}
	}
	p.depth--
	return steps
}

// backToClosingFi keeps the FI of a one-line rule from being skipped with a faulty action.
func (p *parser) backToClosingFi(start int) {
	if p.next--; p.next <= start || !p.at("FI") {
		p.next++
	}
}
