package resolve

import (
	"fmt"
	"math"
	"strconv"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
)

// namespace finds the entities of one kind. Its indices are those of the program's list of them.
type namespace struct {
	what     string
	names    []string
	places   []syntax.Pos
	byName   map[string]int
	byNumber map[int64]int
}

func newNamespace(what string) *namespace {
	return &namespace{what: what, byName: map[string]int{}, byNumber: map[int64]int{}}
}

// key is an evaluated identity or reference. One that has only a number is named by it.
type key struct {
	pos      syntax.Pos
	name     string
	number   int64
	numbered bool
}

func numberKey(pos syntax.Pos, number int64) key {
	return key{pos: pos, name: strconv.FormatInt(number, 10), number: number, numbered: true}
}

func (n *namespace) find(k key) (int, bool) {
	if index, found := n.byNumber[k.number]; found && k.numbered {
		return index, true
	}
	index, found := n.byName[valid.Fold(k.name)]
	return index, found
}

func (s *Scope) entityNumber(n syntax.Number) (int64, bool) {
	return s.integerIn(n, "the number of an entity", 0, math.MaxInt32)
}

// identify evaluates what a declaration calls its entity.
func (s *Scope) identify(id syntax.Identity) (key, bool) {
	k, ok := key{pos: id.Pos}, true
	if id.Number != nil {
		var number int64
		if number, ok = s.entityNumber(*id.Number); ok {
			k = numberKey(id.Pos, number)
		}
		s.partial = s.partial || !ok
	}
	if id.Name != nil {
		k.name, ok = id.Name.Value, true
	}
	return k, ok
}

// declare enters a new entity. If it returns true, the caller must add the entity to the program.
func (s *Scope) declare(n *namespace, k key, checkName func(string) error) bool {
	if len(n.names) >= valid.MaxEntities {
		s.report.Error(k.pos, fmt.Sprintf("a policy has at most %d %ss", valid.MaxEntities, n.what), "")
		s.partial = true
		return false
	}
	if index, taken := n.byName[valid.Fold(k.name)]; taken {
		s.declaredTwice(n, k.pos, k.name, index)
		s.partial = s.partial || k.numbered
		return false
	}
	s.check(k.pos, checkName(k.name), "")
	n.byName[valid.Fold(k.name)] = len(n.names)
	n.names, n.places = append(n.names, k.name), append(n.places, k.pos)
	s.giveNumber(n, k, len(n.names)-1)
	return true
}

func (s *Scope) giveNumber(n *namespace, k key, index int) {
	if !k.numbered {
		return
	}
	if owner, taken := n.byNumber[k.number]; taken && owner != index {
		s.declaredTwice(n, k.pos, strconv.FormatInt(k.number, 10), owner)
		return
	}
	n.byNumber[k.number] = index
}

func (s *Scope) declaredTwice(n *namespace, pos syntax.Pos, spelling string, first int) {
	s.report.Error(pos, fmt.Sprintf("%s %s is declared twice", n.what, spelling), "the first is at "+diag.Place(n.places[first]))
}
