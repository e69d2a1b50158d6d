package syntax

import (
	"fmt"
	"time"

	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// warnIfError is ERR, which compiles to a Warn.
const warnIfError rcode.Verb = "err"

var verbs = []spelling[rcode.Verb]{
	spell(rcode.Start, "START"),
	spell(rcode.Stop, "STOP"),
	spell(rcode.Kill, "KILL"),
	spell(rcode.Restart, "RESTART"),
	spell(rcode.Reboot, "REBOOT"),
	spell(rcode.Isolate, "ISOLATE"),
	spell(rcode.Enable, "ENABLE"),
	spell(rcode.Send, "SEND"),
	spell(rcode.Warn, "WARN"),
	spell(warnIfError, "ERR"),
	spell(rcode.Remove, "REMOVE"),
	spell(rcode.Clear, "CLEAR"),
	spell(rcode.Call, "CALL"),
	spell(rcode.Pause, "PAUSE"),
	spell(rcode.Let, "LET"),
	spell(rcode.Log, "LOG"),
	spell(rcode.Replace, "REPLACE"),
}

// actions reads an action and the AND WARNs after it.
func (p *parser) actions(inWatchdog bool) []Action {
	list := []Action{p.action(inWatchdog)}
	for p.accept("AND") {
		if !p.at("WARN") {
			p.expected("WARN", "only WARN can follow AND; put other actions on lines of their own")
		}
		list = append(list, p.action(inWatchdog))
	}
	return list
}

func (p *parser) action(inWatchdog bool) Action {
	a := Action{Pos: p.pos()}
	switch a.Verb = mustChoose(p, "an action", verbs); a.Verb {
	case rcode.Send:
		a.Values = []Expression{p.factor(nil)}
		p.accept("TO")
		a.Targets = p.entities()
	case warnIfError:
		a.ErrorType = new(p.errorType())
		a.Other = new(p.entity(""))
		p.expect("WARN")
		fallthrough
	case rcode.Warn:
		a.Verb, a.Targets = rcode.Warn, p.entities()
		a.Values = p.arguments()
	case rcode.Remove:
		p.remove(&a)
	case rcode.Call:
		a.Function = new(p.function())
		a.Values = p.arguments()
	case rcode.Pause:
		a.Duration = new(p.duration(time.Second))
	case rcode.Let:
		p.let(&a)
	case rcode.Log:
		p.log(&a)
	case rcode.Replace:
		a.Targets = []Ref{p.entity(rcode.TaskKind)}
		p.expect("WITH")
		a.Other = new(p.entity(rcode.TaskKind))
	default:
		if !inWatchdog || !p.atStatementEnd() && !p.at("AND") {
			a.Targets = p.entities()
		}
	}
	return a
}

func (p *parser) remove(a *Action) {
	if p.accept("PHASE") {
		a.Verb = rcode.RemovePhase
	} else if !p.accept("ANY") {
		a.ErrorType = new(p.errorType())
	}
	a.Targets = p.entities()
	p.expect("FROM")
	p.expect("ERRORLIST")
}

func (p *parser) let(a *Action) {
	a.Variable = p.variable()
	p.expectEquals()
	a.Values = []Expression{p.sum(nil)}
	// A classic LET ends in a semicolon even when AND WARN follows.
	if end := p.next; p.acceptSymbol(";") && !p.at("AND") {
		p.next = end
	}
}

func (p *parser) log(a *Action) {
	switch {
	case p.token().Kind == Quoted:
		message := p.quoted("a message")
		if a.Message = message.Value; a.Message == "" {
			p.fail(message.Pos, "the message is empty", "")
		}
	case !p.accept("CLOCK"):
		a.Values = []Expression{p.sum(nil)}
	}
}

// arguments reads the list in parentheses that may follow WARN and CALL.
func (p *parser) arguments() []Expression {
	if !p.acceptSymbol("(") || p.acceptSymbol(")") {
		return nil
	}
	var values []Expression
	for more := true; more; more = p.acceptSymbol(",") {
		if len(values) == valid.MaxValues {
			p.fail(p.pos(), fmt.Sprintf("a list has at most %d values", valid.MaxValues), "")
		}
		values = append(values, p.sum(nil))
	}
	p.expectSymbol(")")
	return values
}
