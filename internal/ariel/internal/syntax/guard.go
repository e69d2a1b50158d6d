package syntax

import (
	"fmt"
	"slices"

	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

var (
	states = []spelling[rcode.Predicate]{
		spell(rcode.Faulty, "FAULTY", "F"),
		spell(rcode.Transient, "TRANSIENT"),
		spell(rcode.Permanent, "PERMANENT"),
		spell(rcode.Running, "RUNNING", "ACTIVE"),
		spell(rcode.Present, "PRESENT", "P"),
		spell(rcode.Started, "STARTED"),
		spell(rcode.Restarted, "RESTARTED", "R"),
		spell(rcode.Rebooted, "REBOOTED"),
		spell(rcode.Reintegrated, "REINTEGRATED", "REI"),
		spell(rcode.Stopped, "STOPPED", "KILLED", "K"),
		spell(rcode.Isolated, "ISOLATED", "I"),
		spell(rcode.Fired, "FIRED"),
		spell(rcode.Deadlocked, "DEADLOCKED", "D"),
	}
	measures = []spelling[rcode.Predicate]{
		spell(rcode.ErrorCount, "ERRN"),
		spell(rcode.LastErrorType, "ERRT"),
		spell(rcode.Phase, "PHASE"),
		spell(rcode.RestartCount, "RESTARTS"),
		spell(rcode.AlphaScore, "ALPHA"),
		spell(rcode.VariableValue, "VAL"),
	}
)

// guard reads operands joined by AND and OR, which group from the left.
func (p *parser) guard() *Guard {
	left := p.operand()
	for previous := rcode.Opcode(""); ; {
		end := p.next
		p.skipNewlines()
		pos, op := p.pos(), rcode.OpAnd
		switch {
		case p.accept("AND") || p.acceptSpaced("&&"):
		case p.accept("OR") || p.acceptSpaced("||"):
			op = rcode.OpOr
		default:
			if !p.atSymbol("]") && !p.atSymbol(")") {
				p.next = end
			}
			return left
		}
		if previous != "" && previous != op {
			p.report.Warn(pos, "AND and OR are mixed without parentheses",
				"they group from the left, so a OR b AND c is (a OR b) AND c; add parentheses")
		}
		left, previous = &Guard{Op: op, Left: left, Right: p.operand()}, op
	}
}

func (p *parser) operand() (guard *Guard) {
	p.skipNewlines()
	switch {
	case p.accept("NOT") || p.acceptSymbol("!"):
		p.nested(func() { guard = &Guard{Op: rcode.OpNot, Left: p.operand()} })
	case p.acceptSymbol("("):
		p.nested(func() { guard = p.guard() })
		p.expectSymbol(")")
	default:
		if p.atoms++; p.atoms > valid.MaxGuardAtoms {
			p.fail(p.pos(), fmt.Sprintf("a guard has at most %d atoms", valid.MaxGuardAtoms), "ask about a group instead")
		}
		guard = &Guard{Op: rcode.OpTest, Atom: p.atom()}
	}
	return guard
}

func (p *parser) atom() *Atom {
	if predicate, found := choose(p, measures); found {
		return p.comparison(predicate)
	}
	flag := p.acceptSymbol("-")
	word := p.token()
	predicate, found := choose(p, states)
	if !found {
		if p.at(usualPhrases(kindWords)...) {
			p.expected("a condition", "the condition comes first, as in FAULTY TASK name")
		}
		p.expectedOneOf("a condition", slices.Concat(usualPhrases(states), usualPhrases(measures))...)
	}
	word.Keyword = !flag // -f stays in lower case, as in the shell
	atom := &Atom{Predicate: predicate, Target: new(p.entity(""))}
	if predicate == rcode.Deadlocked {
		p.acceptSymbol(",")
		atom.Other = new(p.entity(""))
	}
	return atom
}

func (p *parser) comparison(predicate rcode.Predicate) *Atom {
	atom := &Atom{Predicate: predicate}
	p.expectSymbol("(")
	if predicate == rcode.VariableValue {
		atom.Variable = p.variable()
	} else {
		atom.Target = new(p.entity(""))
	}
	p.expectSymbol(")")
	atom.Compare = p.comparator()
	if predicate == rcode.LastErrorType {
		atom.Value = p.errorType()
	} else {
		atom.Value = p.number()
	}
	return atom
}

func (p *parser) comparator() rcode.Comparison {
	for _, c := range []rcode.Comparison{rcode.Equal, rcode.NotEqual, rcode.Less, rcode.LessOrEqual, rcode.Greater, rcode.GreaterOrEqual} {
		if p.acceptSpaced(string(c)) {
			return c
		}
	}
	p.expected("a comparison", "write == != < <= > or >=")
	return ""
}
