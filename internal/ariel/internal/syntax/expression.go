package syntax

import (
	"fmt"
	"slices"
	"strings"

	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// The functions here append what they read to out, in postfix order.

var (
	additions       = []spelling[rcode.Operator]{spell(rcode.Add, "PLUS"), spell(rcode.Subtract, "MINUS")}
	multiplications = []spelling[rcode.Operator]{spell(rcode.Multiply, "TIMES"), spell(rcode.Divide, "DIV")}
)

func (p *parser) sum(out Expression) Expression { return p.chain(out, p.product, additions) }

func (p *parser) product(out Expression) Expression { return p.chain(out, p.factor, multiplications) }

// chain reads operands joined by operators of one precedence, each a symbol or a word.
func (p *parser) chain(out Expression, operand func(Expression) Expression, operators []spelling[rcode.Operator]) Expression {
	out = operand(out)
	for {
		at := slices.IndexFunc(operators, func(s spelling[rcode.Operator]) bool {
			return p.acceptSpaced(string(s.meaning)) || p.accept(s.phrases...)
		})
		if at < 0 {
			return out
		}
		out = p.push(operand(out), Term{Operator: operators[at].meaning})
	}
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
