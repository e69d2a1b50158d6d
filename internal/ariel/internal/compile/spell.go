package compile

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/resolve"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/rcode"
)

var bareName = regexp.MustCompile(`^[\pL0-9_]([\pL0-9_.-]*[\pL0-9_])?$`)

func spellName(name string) string {
	if bareName.MatchString(name) {
		return name
	}
	return syntax.Quote(name)
}

// spellTarget counts atoms from firstAtom, as the source does.
func spellTarget(t rcode.Target, firstAtom int) string {
	kind := strings.ToUpper(string(t.Kind))
	letter := kind[:min(1, len(kind))]
	atom := strconv.Itoa(t.Atom - firstAtom + 1)
	switch {
	case t.Scope == rcode.Every:
		return letter + "*"
	case t.Scope == rcode.Unmatched:
		return "~" + atom
	case t.Scope == rcode.Matched && t.Kind == "":
		return "@" + atom
	case t.Scope == rcode.Matched:
		return letter + "$" + atom
	}
	return kind + " " + spellName(t.Name)
}

func spellAtom(a rcode.Atom) string {
	predicate, subject := strings.ToUpper(string(a.Predicate)), spellTarget(a.Target, 0)
	value := strconv.FormatFloat(a.Value, 'f', -1, 64)
	switch {
	case a.Predicate == rcode.Deadlocked:
		return predicate + " " + subject + " " + spellTarget(a.Other, 0)
	case a.Compare == "":
		return predicate + " " + subject
	case a.Predicate == rcode.VariableValue:
		subject = string(a.Variable)
	case a.Predicate == rcode.LastErrorType && a.Value == float64(rcode.ErrorType(a.Value)):
		value = rcode.ErrorType(a.Value).String()
	}
	return fmt.Sprintf("%s(%s) %s %s", predicate, subject, a.Compare, value)
}

func spellAction(a rcode.Action, firstAtom int) string {
	target, other := spellTarget(a.Target, firstAtom), spellTarget(a.Other, firstAtom)
	switch a.Verb {
	case rcode.Send:
		return "SEND " + spellExpression(a.Values[0], operandLevel) + " " + target
	case rcode.Warn:
		if a.Other.Scope != "" {
			return fmt.Sprintf("ERR %s %s WARN %s%s", a.ErrorType, other, target, spellArguments(a.Values))
		}
		return "WARN " + target + spellArguments(a.Values)
	case rcode.Remove, rcode.RemovePhase:
		return "REMOVE " + spellRemoved(a) + " " + target + " FROM ERRORLIST"
	case rcode.Call:
		return "CALL " + spellName(a.Function) + spellArguments(a.Values)
	case rcode.Pause:
		return "PAUSE " + resolve.SpellDuration(a.Duration)
	case rcode.Let:
		return fmt.Sprintf("LET %s = %s", a.Variable, spellExpression(a.Values[0], sumLevel))
	case rcode.Log:
		return "LOG " + spellLogged(a)
	case rcode.Replace:
		return "REPLACE " + target + " WITH " + other
	default:
		return strings.ToUpper(string(a.Verb)) + " " + target
	}
}

func spellRemoved(a rcode.Action) string {
	switch {
	case a.Verb == rcode.RemovePhase:
		return "PHASE"
	case a.ErrorType == 0:
		return "ANY"
	}
	return a.ErrorType.String()
}

func spellLogged(a rcode.Action) string {
	switch {
	case a.Message != "":
		return syntax.Quote(diag.Harmless(a.Message))
	case len(a.Values) > 0:
		return spellExpression(a.Values[0], sumLevel)
	}
	return "CLOCK"
}

func spellArguments(values []rcode.Expression) string {
	if len(values) == 0 {
		return ""
	}
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = spellExpression(value, sumLevel)
	}
	return " (" + strings.Join(texts, ", ") + ")"
}

// The levels at which a piece of an expression binds.
const (
	sumLevel = iota
	productLevel
	operandLevel
)

// spellExpression adds parentheses wherever a piece binds less tightly than its place needs.
func spellExpression(expression rcode.Expression, need int) string {
	type piece struct {
		text  string
		level int
	}
	within := func(p piece, need int) string {
		if p.level < need {
			return "(" + p.text + ")"
		}
		return p.text
	}
	var stack []piece
	for _, term := range expression {
		switch {
		case term.Operator != "":
			level, top := sumLevel, len(stack)-1
			if term.Operator == rcode.Multiply || term.Operator == rcode.Divide {
				level = productLevel
			}
			text := within(stack[top-1], level) + " " + string(term.Operator) + " " + within(stack[top], level+1)
			stack = append(stack[:top-1], piece{text, level})
		case term.Variable != "":
			stack = append(stack, piece{string(term.Variable), operandLevel})
		default:
			stack = append(stack, piece{strconv.FormatInt(term.Number, 10), operandLevel})
		}
	}
	return within(stack[0], need)
}
