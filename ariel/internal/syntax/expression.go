package syntax

import (
	"fmt"
	"strings"

	"rel/ariel/internal/valid"
	"rel/ariel/rcode"
)

// The functions here append what they read to out, in postfix order.

func (p *parser) sum(out Expression) Expression {
	out = p.product(out)
	for {
		switch {
		case p.acceptOperator("+", "PLUS"):
			out = p.push(p.product(out), Term{Operator: rcode.Add})
		case p.acceptOperator("-", "MINUS"):
			out = p.push(p.product(out), Term{Operator: rcode.Subtract})
		default:
			return out
		}
	}
}

func (p *parser) product(out Expression) Expression {
	out = p.factor(out)
	for {
		switch {
		case p.acceptOperator("*", "TIMES"):
			out = p.push(p.factor(out), Term{Operator: rcode.Multiply})
		case p.acceptOperator("/", "DIV"):
			out = p.push(p.factor(out), Term{Operator: rcode.Divide})
		default:
			return out
		}
	}
}

func (p *parser) acceptOperator(symbol, word string) bool {
	return p.acceptSpaced(symbol) || p.accept(word)
}

func (p *parser) factor(out Expression) Expression {
	pos := p.pos()
	signed := p.atSymbol("-") && (p.file.Tokens[p.next+1].Kind == Digits || p.file.Tokens[p.next+1].Kind == Constant)
	switch {
	case p.acceptSymbol("("):
		p.nested(func() { out = p.sum(out) })
		p.expectSymbol(")")
		return out
	case !signed && (p.acceptSymbol("-") || p.accept("MINUS")):
		out = p.push(out, Term{Number: Number{Pos: pos, Literal: "0"}})
		p.nested(func() { out = p.factor(out) })
		return p.push(out, Term{Operator: rcode.Subtract})
	case p.accept("VAL"):
		p.expectSymbol("(")
		out = p.push(out, Term{Variable: p.variable()})
		p.expectSymbol(")")
		return out
	case p.token().Kind == Letters:
		return p.push(out, Term{Variable: p.variable()})
	}
	return p.push(out, Term{Number: p.number()})
}

func (p *parser) push(out Expression, term Term) Expression {
	if len(out) == valid.MaxTerms {
		p.fail(p.pos(), fmt.Sprintf("an expression has at most %d terms", valid.MaxTerms), "")
	}
	return append(out, term)
}

func (p *parser) variable() rcode.Variable {
	name := strings.ToLower(p.file.Spelling(*p.token()))
	if !valid.Variable(name) {
		p.expected("a variable", "variables are the letters a to z, and a constant is written {NAME}")
	}
	p.advance()
	return rcode.Variable(name)
}
