package supervisor

import (
	"slices"
	"strconv"

	"rel/internal/ariel/rcode"
)

// This file is RINT, the interpreter of r-code. It runs a section against the
// database and lists the steps of the branches that fire; it does none of them.
//
// A verdict keeps the facts that make it true. A branch remembers the stamp of
// each fact that it has fired on, and fires when its guard, or one around it,
// has a fact with a later stamp.

// sectionMemory is what a section remembers between events.
type sectionMemory struct {
	Branches []branchMemory `json:"branches"`
	// CutOff is set once the section was stopped for feeding itself.
	CutOff bool `json:"cut_off,omitempty"`
}

type branchMemory struct {
	Selected bool             `json:"selected,omitempty"`
	Seen     map[string]Stamp `json:"seen,omitempty"`
	Fired    int              `json:"fired,omitempty"`
}

func (f fact) key() string {
	return strconv.Itoa(f.atom) + " " + string(f.entity.Kind) + " " + f.entity.Name
}

func (m *branchMemory) isNew(f fact) bool { return f.stamp != 0 && f.stamp > m.Seen[f.key()] }

// Firings is the number of times that each branch of a section has fired.
func (s *State) Firings(section *rcode.Section) []int {
	counts := make([]int, len(section.Branches))
	if memory := s.Sections[section.ID]; memory != nil {
		for i, branch := range memory.Branches {
			counts[i] = branch.Fired
		}
	}
	return counts
}

// CutOff lists the sections that were stopped for feeding each other without end.
func (s *State) CutOff() []rcode.Position {
	var places []rcode.Position
	for _, section := range s.program.Sections {
		if memory := s.Sections[section.ID]; memory != nil && memory.CutOff {
			places = append(places, section.Branches[0].Pos)
		}
	}
	return places
}

// verdict is the value of a guard: an atom's facts, or the parts that hold.
type verdict struct {
	holds bool
	facts []fact
	parts []*verdict
	// conjunction is set for AND, whose parts are one cause together.
	conjunction bool
	// negation is set for a NOT that holds, which no fact supports.
	negation bool
}

func (v *verdict) walk(visit func(*verdict)) {
	visit(v)
	for _, part := range v.parts {
		part.walk(visit)
	}
}

func (v *verdict) hasNew(m *branchMemory) bool {
	return slices.ContainsFunc(v.facts, m.isNew) || slices.ContainsFunc(v.parts, func(p *verdict) bool { return p.hasNew(m) })
}

// frame is a branch that has been entered.
type frame struct {
	// guard joins the branch's guard to those around it.
	guard *verdict
	fires bool
	// cause holds the facts that make up the new cause.
	cause []fact
}

// firing is the outcome of running a section.
type firing struct {
	section *rcode.Section
	steps   []step
	// answered holds the facts for which a branch gave a recovery action.
	answered []fact
	// subject is what the first branch that gave a step fired for.
	subject rcode.Entity
	entries []Entry
}

type machine struct {
	*State
	firing
	memory  *sectionMemory
	stack   []*verdict
	frames  []frame
	matches map[int][]fact
}

func (s *State) runSection(section *rcode.Section) firing {
	memory := s.Sections[section.ID]
	if memory == nil || len(memory.Branches) != len(section.Branches) {
		memory = &sectionMemory{Branches: make([]branchMemory, len(section.Branches))}
		s.Sections[section.ID] = memory
	}
	m := machine{State: s, firing: firing{section: section}, memory: memory, matches: map[int][]fact{}}
	selected := make([]bool, len(section.Branches))
	for pc := 0; pc < len(section.Code); {
		in := section.Code[pc]
		pc++
		switch in.Op {
		case rcode.OpTest:
			facts := s.test(in.Index, &section.Atoms[in.Index])
			m.matches[in.Index] = facts
			m.push(&verdict{holds: len(facts) > 0, facts: facts})
		case rcode.OpNot:
			m.push(&verdict{holds: !m.pop().holds, negation: true})
		case rcode.OpAnd:
			b, a := m.pop(), m.pop()
			m.push(&verdict{holds: a.holds && b.holds, parts: []*verdict{a, b}, conjunction: true})
		case rcode.OpOr:
			b, a := m.pop(), m.pop()
			parts := slices.DeleteFunc([]*verdict{a, b}, func(v *verdict) bool { return !v.holds })
			m.push(&verdict{holds: len(parts) > 0, parts: parts})
		case rcode.OpEnter:
			if guard := m.pop(); guard.holds {
				selected[in.Index] = true
				m.enter(in.Index, guard)
			} else {
				pc = in.Jump
			}
		case rcode.OpOtherwise:
			selected[in.Index] = true
			m.enter(in.Index, &verdict{holds: true, negation: true})
		case rcode.OpDo:
			m.give(in.Index)
		case rcode.OpLeave:
			m.frames = m.frames[:len(m.frames)-1]
			pc = in.Jump
		}
	}
	for i := range memory.Branches {
		memory.Branches[i].Selected = selected[i]
	}
	return m.firing
}

func (m *machine) push(v *verdict) { m.stack = append(m.stack, v) }

func (m *machine) pop() *verdict {
	v := m.stack[len(m.stack)-1]
	m.stack = m.stack[:len(m.stack)-1]
	return v
}

func (m *machine) enter(branch int, own *verdict) {
	guard := own
	if len(m.frames) > 0 {
		guard = &verdict{holds: true, parts: []*verdict{m.frames[len(m.frames)-1].guard, own}, conjunction: true}
	}
	memory := &m.memory.Branches[branch]
	newlySelected := !memory.Selected && m.restsOnAbsence(guard)
	f := frame{guard: guard, fires: newlySelected || guard.hasNew(memory)}
	if f.fires {
		f.cause = m.newCause(guard, memory, newlySelected)
		m.remember(guard, memory)
		m.explain(branch, own, f.cause)
	}
	m.frames = append(m.frames, f)
}

// restsOnAbsence is true of a guard that no fact supports, and of one that
// joins a NOT to mere conditions. Such a guard can come true again without a
// new fact, so its branch fires whenever it becomes the selected one.
func (m *machine) restsOnAbsence(guard *verdict) bool {
	var negation, conditions, occurrences bool
	guard.walk(func(v *verdict) {
		negation = negation || v.negation
		for _, f := range v.facts {
			if f.stamp != 0 {
				condition := isCondition(m.section.Atoms[f.atom].Predicate)
				conditions, occurrences = conditions || condition, occurrences || !condition
			}
		}
	})
	return !occurrences && (negation || !conditions)
}

// newCause lists the facts that are new, and those that are joined by AND to
// something new. An error that the branch has answered is never among them.
func (m *machine) newCause(v *verdict, memory *branchMemory, joined bool) []fact {
	var cause []fact
	for _, f := range v.facts {
		if memory.isNew(f) || joined && !isError(m.section.Atoms[f.atom].Predicate) {
			cause = append(cause, f)
		}
	}
	if len(cause) > 0 && m.section.Atoms[cause[0].atom].Predicate == rcode.Deadlocked {
		return v.facts
	}
	for i, part := range v.parts {
		cause = append(cause, m.newCause(part, memory, joined || v.conjunction && v.parts[1-i].hasNew(memory))...)
	}
	return cause
}

func (m *machine) remember(guard *verdict, memory *branchMemory) {
	memory.Fired++
	guard.walk(func(v *verdict) {
		for _, f := range v.facts {
			if memory.isNew(f) {
				if memory.Seen == nil {
					memory.Seen = map[string]Stamp{}
				}
				memory.Seen[f.key()] = f.stamp
			}
		}
	})
}

// maxFacts bounds the facts that one entry of the history lists.
const maxFacts = 8

func (m *machine) explain(branch int, own *verdict, cause []fact) {
	head := m.section.Branches[branch]
	entry := Entry{About: subjectOf(cause), Text: head.Text, Rule: head.Pos}
	own.walk(func(v *verdict) {
		for _, f := range v.facts {
			if len(entry.Facts) < maxFacts && slices.Contains(cause, f) {
				entry.Facts = append(entry.Facts, m.describe(&m.section.Atoms[f.atom], f))
			}
		}
	})
	m.entries = append(m.entries, entry)
}

// subjectOf is the task or node with the latest fact of a cause.
func subjectOf(cause []fact) rcode.Entity {
	var latest fact
	for _, f := range cause {
		if f.entity.Kind != variableKind && (f.stamp > latest.stamp || latest.entity.Name == "") {
			latest = f
		}
	}
	return latest.entity
}

func (m *machine) give(index int) {
	f := &m.frames[len(m.frames)-1]
	if !f.fires {
		return
	}
	action := &m.section.Actions[index]
	s := step{Action: index, Aims: m.aims(action, f), Others: m.resolve(action.Other, f.cause)}
	if len(m.steps) == 0 {
		m.firing.subject = subjectOf(f.cause)
	}
	m.steps = append(m.steps, s)
	if recovers(action.Verb) && len(s.Aims) > 0 {
		f.guard.walk(func(v *verdict) { m.answered = append(m.answered, v.facts...) })
	}
}

// recovers is true of the verbs that stand in for the default action.
func recovers(verb rcode.Verb) bool {
	switch verb {
	case rcode.Start, rcode.Stop, rcode.Kill, rcode.Restart, rcode.Isolate, rcode.Reboot, rcode.Replace:
		return true
	default:
		return false
	}
}
