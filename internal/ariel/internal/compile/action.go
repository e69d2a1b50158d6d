package compile

import (
	"fmt"
	"strings"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/rcode"
)

// action emits an action for each of a statement's targets. In a watchdog, watched is the target of one that names none.
func (c *compiler) action(source syntax.Action, guard *frame, watched *rcode.Target) {
	action := rcode.Action{Verb: source.Verb, Pos: source.Pos, Variable: source.Variable, Message: source.Message}
	parts := 1
	for _, value := range source.Values {
		action.Values = append(action.Values, c.expression(value))
		parts += len(value)
	}
	if !c.spend(source.Pos, parts*max(1, len(source.Targets))) {
		return
	}
	if source.ErrorType != nil {
		action.ErrorType = c.scope.ErrorType(*source.ErrorType)
	}
	if source.Other != nil {
		action.Other = c.other(source.Verb, *source.Other, guard)
	}
	switch {
	case source.Function != nil:
		action.Function = c.scope.Function(*source.Function)
	case source.Duration != nil:
		action.Duration, _ = c.scope.Duration(*source.Duration, "a PAUSE", 0)
	case source.Verb == rcode.Let || source.Verb == rcode.Log:
	case len(source.Targets) == 0:
		action.Target = *watched
	}
	if len(source.Targets) == 0 {
		c.do(action, guard)
	}
	for _, ref := range source.Targets {
		action.Target = c.target(source.Verb, ref, guard)
		if action.Verb == rcode.Replace && action.Target == action.Other && action.Target.Name != "" {
			c.report.Error(source.Other.Pos, "a task cannot replace itself", "")
		}
		c.do(action, guard)
	}
}

func (c *compiler) do(action rcode.Action, guard *frame) {
	firstAtom := 0
	if guard != nil {
		firstAtom = guard.first
	}
	action.Text = spellAction(action, firstAtom)
	c.emit(rcode.OpDo, len(c.section.Actions))
	c.section.Actions = append(c.section.Actions, action)
}

// other resolves an action's second entity. The substitute of a REPLACE may be a group of spares.
func (c *compiler) other(verb rcode.Verb, ref syntax.Ref, guard *frame) rcode.Target {
	if verb == rcode.Replace && ref.Scope == rcode.Named && ref.Kind == rcode.GroupKind {
		target, _ := c.scope.Entity(ref)
		return target
	}
	return c.target(verb, ref, guard)
}

func (c *compiler) target(verb rcode.Verb, ref syntax.Ref, guard *frame) rcode.Target {
	var target rcode.Target
	switch {
	case ref.Scope == rcode.Matched || ref.Scope == rcode.Unmatched:
		target = c.fromGuard(ref, guard)
	case verb == rcode.Replace:
		target = rcode.Target{Scope: rcode.Named, Kind: rcode.TaskKind, Name: c.scope.SingleTask(ref, "this side of REPLACE")}
	case ref.Scope == rcode.Every:
		target = rcode.Target{Scope: rcode.Every, Kind: ref.Kind}
	case verb == rcode.Clear:
		target, _ = c.scope.Watched(ref)
	default:
		target, _ = c.scope.Entity(ref)
	}
	if target.Kind == rcode.NodeKind && (verb == rcode.Clear || verb == rcode.Replace) {
		c.report.Error(ref.Pos, strings.ToUpper(string(verb))+" is for tasks, not nodes", "")
	}
	return target
}

// fromGuard resolves @n, ~n and $n.
func (c *compiler) fromGuard(ref syntax.Ref, guard *frame) rcode.Target {
	if guard == nil {
		c.report.Error(ref.Pos, "this ELSE is inside no guard for @, ~, $ or MATCHED to refer to", "name the entity, or write ELIF with a guard")
		return rcode.Target{}
	}
	number, ok := int64(guard.count), !guard.broken
	if ok && ref.Number != nil {
		number, ok = c.scope.Integer(*ref.Number)
	}
	if !ok {
		return rcode.Target{}
	}
	if number < 1 || number > int64(guard.count) {
		c.report.Error(ref.Pos, fmt.Sprintf("the guard has no atom %d", number), fmt.Sprintf("its atoms count from 1 to %d", guard.count))
		return rcode.Target{}
	}
	target := rcode.Target{Scope: ref.Scope, Kind: ref.Kind, Atom: guard.first + int(number) - 1}
	atom := c.section.Atoms[target.Atom]
	if atom.Predicate == rcode.VariableValue {
		c.report.Error(ref.Pos, fmt.Sprintf("atom %d, %s, is about no entity", number, atom.Text), "give the number of another atom")
	}
	if ref.Scope == rcode.Unmatched && ref.Kind != "" {
		if target.Kind = ""; atom.Target.Scope != "" && ref.Kind != rangeKind(atom.Target) {
			c.report.Error(ref.Pos, fmt.Sprintf("atom %d does not range over %ss alone", number, ref.Kind), "write ~ or UNMATCHED by itself")
		}
	}
	return target
}

// rangeKind is the kind of the entities that an atom asks about one by one.
func rangeKind(target rcode.Target) rcode.Kind {
	if target.Kind == rcode.GroupKind {
		return rcode.TaskKind
	}
	return target.Kind
}

func (c *compiler) expression(source syntax.Expression) rcode.Expression {
	expression := make(rcode.Expression, len(source))
	zero := false
	for i, term := range source {
		if term.Operator == rcode.Divide && zero {
			c.report.Error(source[i-1].Number.Pos, "this divides by zero", "")
		}
		expression[i], zero = rcode.Term{Operator: term.Operator, Variable: term.Variable}, false
		if term.Operator == "" && term.Variable == "" {
			number, ok := c.scope.Integer(term.Number)
			expression[i].Number, zero = number, ok && number == 0
		}
	}
	return expression
}
