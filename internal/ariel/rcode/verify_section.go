package rcode

import (
	"slices"

	"rel/internal/ariel/internal/valid"
)

// sectionVerifier parses a section's code back into the rule that it must have come from:
//
//	rule   = branch {branch} [OTHERWISE body LEAVE]
//	branch = guard ENTER body LEAVE
//	body   = {DO | rule}
//
// Atoms, branches and actions must each be used once, in order.
type sectionVerifier struct {
	*verifier
	Section

	at                       int
	atoms, branches, actions int
	// guards holds the range of atoms of each enclosing branch.
	guards [][2]int
}

func (v *verifier) section(section Section) {
	v.declare(sectionKind, section.ID, valid.Name)
	verifyEach(v, "atom", section.Atoms, v.atom)
	s := sectionVerifier{verifier: v, Section: section}
	s.rule()
	v.require(s.at == len(s.Code), "code follows the rule")
	v.require(s.atoms == len(s.Atoms) && s.branches == len(s.Branches) && s.actions == len(s.Actions), "an atom, branch or action is not used")
}

// op is the next opcode. It is empty at the end and after a fault, which ends every loop.
func (s *sectionVerifier) op() Opcode {
	if s.err != nil || s.at >= len(s.Code) {
		return ""
	}
	return s.Code[s.at].Op
}

// use consumes an instruction that must refer to the next unused one of count things.
func (s *sectionVerifier) use(next *int, count int) (index int, ok bool) {
	index = s.Code[s.at].Index
	s.require(index == *next && index < count, "an index is out of order or out of range")
	s.at, *next = s.at+1, *next+1
	return index, s.err == nil
}

func (s *sectionVerifier) rule() {
	s.require(len(s.guards) < valid.MaxNesting, "rules are nested too deeply")
	end := -1
	for s.err == nil && s.at != end {
		first, op := s.atoms, OpEnter
		if end >= 0 && s.op() == OpOtherwise {
			op = OpOtherwise
		} else {
			s.guard()
		}
		if s.require(s.op() == op, "a guard does not lead to a branch"); s.err != nil {
			return
		}
		skip := s.Code[s.at].Jump
		s.branch(first)
		if s.require(s.op() == OpLeave, "a branch is not left"); s.err != nil {
			return
		}
		if end < 0 {
			end = s.Code[s.at].Jump
		}
		s.require(s.Code[s.at].Jump == end && end > s.at, "a branch does not leave to the end of its rule")
		s.at++
		s.require(op == OpEnter && skip == s.at || op == OpOtherwise && end == s.at, "a jump misses the next branch")
	}
}

func (s *sectionVerifier) guard() {
	first, depth := s.atoms, 0
	for {
		switch op := s.op(); {
		case op == OpTest:
			s.use(&s.atoms, len(s.Atoms))
			s.require(s.atoms-first <= valid.MaxGuardAtoms, "a guard has too many atoms")
			depth++
		case op == OpNot && depth >= 1:
			s.at++
		case (op == OpAnd || op == OpOr) && depth >= 2:
			s.at, depth = s.at+1, depth-1
		default:
			s.require(depth == 1, "a guard does not give one verdict")
			return
		}
	}
}

func (s *sectionVerifier) branch(firstAtom int) {
	if index, ok := s.use(&s.branches, len(s.Branches)); ok {
		s.text(s.Branches[index].Text)
	}
	s.guards = append(s.guards, [2]int{firstAtom, s.atoms})
	for s.op() == OpDo || s.op() == OpTest {
		if s.op() == OpTest {
			s.rule()
		} else if index, ok := s.use(&s.actions, len(s.Actions)); ok {
			s.action(s.Actions[index])
		}
	}
	s.guards = s.guards[:len(s.guards)-1]
}

func (v *verifier) text(text string) { v.require(valid.Printable(text), "a text cannot be printed") }

func (v *verifier) atom(a Atom) {
	v.text(a.Text)
	compares := slices.Contains([]Predicate{ErrorCount, LastErrorType, Phase, RestartCount, AlphaScore, VariableValue}, a.Predicate)
	v.require(compares || slices.Contains([]Predicate{
		Faulty, Transient, Permanent, Running, Present, Started, Restarted, Rebooted, Reintegrated, Stopped, Isolated, Fired, Deadlocked, Silent,
	}, a.Predicate), "unknown predicate")
	if compares {
		v.require(slices.Contains([]Comparison{Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual}, a.Compare), "unknown comparison")
	}
	v.require(finite(a.Value) && (compares || a.Compare == ""), "its comparison is out of place")
	v.require(a.Predicate == Deadlocked || a.Other == Target{}, "it has a second target")
	switch a.Predicate {
	case VariableValue:
		v.require(valid.Variable(string(a.Variable)) && a.Target == Target{}, "it is not about a variable")
	case Deadlocked:
		for _, side := range []Target{a.Target, a.Other} {
			v.require(side.Scope == Named && side.Kind == TaskKind, "a side of a deadlock is not a task")
			v.subject(side)
		}
	default:
		v.subject(a.Target)
	}
}

// subject checks a target that does not depend on a guard.
func (v *verifier) subject(t Target) {
	v.require(t.Atom == 0, "a target has an atom that it does not use")
	if t.Scope == Named {
		v.entity(t.Kind, t.Name)
		return
	}
	v.require(t.Scope == Every, "a target has no usable scope")
	v.wildcard(t)
}

func (v *verifier) wildcard(t Target) {
	v.require(t.Name == "" && slices.Contains([]Kind{"", TaskKind, NodeKind, GroupKind}, t.Kind), "a wildcard is malformed")
}

func (s *sectionVerifier) target(t Target, used bool) {
	switch {
	case !used:
		s.require(t == Target{}, "an action has a target that it does not use")
	case t.Scope == Matched || t.Scope == Unmatched:
		s.wildcard(t)
		s.require(t.Scope == Matched || t.Kind == "", "a wildcard is malformed")
		enclosing := slices.ContainsFunc(s.guards, func(atoms [2]int) bool { return t.Atom >= atoms[0] && t.Atom < atoms[1] })
		s.require(enclosing && s.Atoms[t.Atom].Predicate != VariableValue, "a target is not that of an atom in an enclosing guard")
	default:
		s.subject(t)
	}
}

func (s *sectionVerifier) action(a Action) {
	s.text(a.Text)
	targeted, leastValues, mostValues := true, 0, 0
	switch a.Verb {
	case Start, Stop, Kill, Restart, Reboot, Isolate, Enable, Remove, RemovePhase, Clear, Replace:
	case Send:
		leastValues, mostValues = 1, 1
	case Warn:
		mostValues = valid.MaxValues
	case Call:
		targeted, mostValues = false, valid.MaxValues
		s.resolve(functionKind, a.Function)
	case Pause:
		targeted = false
		s.duration(a.Duration, 0)
	case Let:
		targeted, leastValues, mostValues = false, 1, 1
		s.require(valid.Variable(string(a.Variable)), "unknown variable")
	case Log:
		targeted, mostValues = false, 1
		s.require(len(a.Message) <= valid.MaxStringBytes, "a message is too long")
	default:
		s.require(false, "unknown verb")
	}
	s.target(a.Target, targeted)
	s.target(a.Other, a.Verb == Replace || a.Verb == Warn && a.Other != Target{})
	s.require(int(a.ErrorType) >= -len(ErrorTypeNames()), "unknown type of error")
	s.require(len(a.Values) >= leastValues && len(a.Values) <= mostValues, "an action has the wrong number of values")
	for _, value := range a.Values {
		s.require(wellFormed(value), "an expression is malformed")
	}
}

func wellFormed(e Expression) bool {
	depth := 0
	for _, term := range e {
		switch {
		case term.Operator == "" && (term.Variable == "" || valid.Variable(string(term.Variable))):
			depth++
		case depth >= 2 && slices.Contains([]Operator{Add, Subtract, Multiply, Divide}, term.Operator):
			depth--
		default:
			return false
		}
	}
	return depth == 1 && len(e) <= valid.MaxTerms
}
