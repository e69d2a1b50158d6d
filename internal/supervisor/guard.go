package supervisor

import (
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
)

// This file says why rules do not fire. It only reads the state.

// Guard is the head of a branch whose guard is false.
type Guard struct {
	Rule rcode.Position `json:"rule"`
	Text string         `json:"text"`
	// Facts are the atoms that make it false, with their values.
	Facts []string `json:"facts"`
}

// maxGuards bounds the false guards that one explanation lists.
const maxGuards = 4

// FalseGuards lists the guards that are false now, in the sections that read
// an entity or act on it by name.
func (s *State) FalseGuards(e rcode.Entity) []Guard {
	sections := s.readersOf(e)
	named := rcode.Target{Scope: rcode.Named, Kind: e.Kind, Name: e.Name}
	for i, section := range s.program.Sections {
		if slices.ContainsFunc(section.Actions, func(a rcode.Action) bool { return a.Target == named || a.Other == named }) && !slices.Contains(sections, i) {
			sections = append(sections, i)
		}
	}
	return s.falseGuardsIn(sections, e)
}

// readersOf lists the sections whose guards ask about an entity, those that name it first.
func (s *State) readersOf(e rcode.Entity) []int {
	var sections orderedSet[int]
	for _, i := range s.index.readers[e] {
		sections.add(i)
	}
	for _, i := range s.index.readers[anything] {
		if slices.ContainsFunc(s.program.Sections[i].Atoms, func(a rcode.Atom) bool { return s.ranges(a.Target, e) }) {
			sections.add(i)
		}
	}
	return sections.take()
}

// ranges reports whether a wildcard ranges over an entity.
func (s *State) ranges(target rcode.Target, e rcode.Entity) bool {
	inGroup := target.Kind == rcode.GroupKind && e.Kind == rcode.TaskKind && len(s.index.groupsOf[e.Name]) > 0
	return target.Scope == rcode.Every && (target.Kind == "" || target.Kind == e.Kind || inGroup)
}

func (s *State) falseGuardsIn(sections []int, e rcode.Entity) (guards []Guard) {
	for _, i := range sections[:min(len(sections), maxGuards)] {
		guards = append(guards, s.falseGuards(&s.program.Sections[i], e)...)
	}
	return guards[:min(len(guards), maxGuards)]
}

// passedOver lists the guards of a section that were false on the way to a branch.
func (s *State) passedOver(section *rcode.Section, branch rcode.Position, e rcode.Entity) []Guard {
	guards := slices.DeleteFunc(s.falseGuards(section, e), func(g Guard) bool { return g.Rule.Line >= branch.Line })
	return guards[max(0, len(guards)-maxGuards):]
}

// reasoned is the value of a guard, with the atoms that decide it.
type reasoned struct {
	holds bool
	atoms []int
}

// falseGuards follows a section's code as RINT does, but fires nothing.
func (s *State) falseGuards(section *rcode.Section, e rcode.Entity) (guards []Guard) {
	var stack []reasoned
	pop := func() reasoned {
		top := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		return top
	}
	for pc := 0; pc < len(section.Code); {
		in := section.Code[pc]
		pc++
		switch in.Op {
		case rcode.OpTest:
			stack = append(stack, reasoned{len(s.test(in.Index, &section.Atoms[in.Index])) > 0, []int{in.Index}})
		case rcode.OpNot:
			stack[len(stack)-1].holds = !stack[len(stack)-1].holds
		case rcode.OpAnd, rcode.OpOr:
			b, a := pop(), pop()
			if a.holds == b.holds {
				a.atoms = append(a.atoms, b.atoms...)
			} else if b.holds == (in.Op == rcode.OpOr) {
				a = b
			}
			stack = append(stack, a)
		case rcode.OpEnter:
			if guard := pop(); !guard.holds {
				g := Guard{Rule: section.Branches[in.Index].Pos, Text: section.Branches[in.Index].Text}
				for _, i := range guard.atoms[:min(len(guard.atoms), maxFacts)] {
					g.Facts = append(g.Facts, s.describeAtom(i, &section.Atoms[i], e))
				}
				guards, pc = append(guards, g), in.Jump
			}
		case rcode.OpLeave:
			pc = in.Jump
		case rcode.OpOtherwise, rcode.OpDo:
		}
	}
	return guards
}

// describeAtom gives an atom's value, for e if the atom asks about it among others.
func (s *State) describeAtom(index int, atom *rcode.Atom, e rcode.Entity) string {
	if facts := s.test(index, atom); len(facts) > 0 {
		return s.describe(atom, facts[0])
	}
	if atom.Predicate == rcode.VariableValue {
		return s.describe(atom, fact{entity: variableEntity(atom.Variable)})
	}
	e, found := s.singleOut(atom.Target, e)
	if !found {
		return atom.Text + ": true of none"
	}
	subject := s.subject(e)
	_, _, isNumber := subject.number(atom.Predicate)
	switch {
	case atom.Predicate == rcode.LastErrorType && subject.health.Last.Stamp == 0:
		return fmt.Sprintf("%s: %s has had no error", atom.Text, e.Name)
	case isNumber, isError(atom.Predicate) && subject.health.Faulty():
		return s.describe(atom, fact{entity: e})
	case isError(atom.Predicate):
		return fmt.Sprintf("%s: %s has no open error", atom.Text, e.Name)
	}
	return fmt.Sprintf("%s: not true of %s", atom.Text, e.Name)
}

// UnderWay lists the actions that rules are waiting on, where the rule fired
// for an entity or has yet to act on it.
func (s *State) UnderWay(e rcode.Entity) (actions []*rcode.Action) {
	aimed := func(st step) bool { return slices.ContainsFunc(st.Aims, func(a aim) bool { return a.Entity == e }) }
	for _, r := range inNameOrder(s.Runs) {
		if len(actions) < maxGuards && (r.Subject == e || slices.ContainsFunc(r.Steps[r.Next:], aimed)) {
			actions = append(actions, s.action(r, r.Steps[r.Next]))
		}
	}
	return actions
}
