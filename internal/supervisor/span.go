package supervisor

import (
	"slices"

	"rel/internal/ariel/rcode"
)

// This file keeps, for each atom on a group or a wildcard, the members of which
// it holds. Testing the atom then costs what it finds, not what it asks about.

// span is the range of a group or a wildcard, and the atoms that ask about it.
type span struct {
	entities []rcode.Entity
	atoms    []*rcode.Atom
}

// spanPlace is where a task or node stands in a span.
type spanPlace struct {
	*span
	place int
}

// question is an atom, asked of one of its targets.
type question struct {
	atom *rcode.Atom
	span *span
}

func isWide(target rcode.Target) bool {
	return target.Scope == rcode.Every || target.Scope == rcode.Named && target.Kind == rcode.GroupKind
}

// indexSpan adds an atom to the span of one of its targets.
func (s *State) indexSpan(atom *rcode.Atom, target rcode.Target) {
	x := &s.index
	sp := x.spans[target]
	if sp == nil {
		sp = &span{entities: s.rangeOf(target)}
		x.spans[target] = sp
		for place, e := range sp.entities {
			x.placesOf[e] = append(x.placesOf[e], spanPlace{sp, place})
		}
	}
	sp.atoms = append(sp.atoms, atom)
	var places []int
	for place, e := range sp.entities {
		if _, holds := s.subject(e).satisfies(atom); holds {
			places = append(places, place)
		}
	}
	x.satisfying[question{atom, sp}] = places
}

// reviewSpans brings index.satisfying up to date with a change of a task or node.
func (s *State) reviewSpans(e rcode.Entity) {
	for _, at := range s.index.placesOf[e] {
		for _, atom := range at.atoms {
			q := question{atom, at.span}
			places := s.index.satisfying[q]
			i, listed := slices.BinarySearch(places, at.place)
			switch _, holds := s.subject(e).satisfies(atom); {
			case holds && !listed:
				s.index.satisfying[q] = slices.Insert(places, i, at.place)
			case listed && !holds:
				s.index.satisfying[q] = slices.Delete(places, i, i+1)
			}
		}
	}
}

// candidates lists, in the order of a target's range, those of which an atom may hold.
func (s *State) candidates(atom *rcode.Atom, target rcode.Target) []rcode.Entity {
	sp := s.index.spans[target]
	if sp == nil {
		return s.rangeOf(target)
	}
	var entities []rcode.Entity
	for _, place := range s.index.satisfying[question{atom, sp}] {
		entities = append(entities, sp.entities[place])
	}
	return entities
}

// singleOut picks from the range of an atom's target its only member, or else e.
func (s *State) singleOut(target rcode.Target, e rcode.Entity) (picked rcode.Entity, found bool) {
	var asked []rcode.Entity
	if sp := s.index.spans[target]; sp != nil {
		asked, found = sp.entities, slices.ContainsFunc(s.index.placesOf[e], func(at spanPlace) bool { return at.span == sp })
	} else {
		asked = s.rangeOf(target)
		found = slices.Contains(asked, e)
	}
	if len(asked) == 1 {
		return asked[0], true
	}
	return e, found
}
