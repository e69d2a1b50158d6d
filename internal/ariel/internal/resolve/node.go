package resolve

import (
	"fmt"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// declareNodes lets a node be declared any number of times, so that each file can list those that it uses.
func (s *Scope) declareNodes(nodes []syntax.Node) {
	// NODE 0 = alpha goes first, or a plain NODE 0 would declare a node called "0".
	each(s, nodes, func(node syntax.Node) {
		if node.Number != nil && node.Name != nil {
			s.declareNode(node)
		}
	})
	each(s, nodes, func(node syntax.Node) {
		if node.Number == nil || node.Name == nil {
			s.declareNode(node)
		}
	})
}

func (s *Scope) declareNode(node syntax.Node) {
	k, ok := s.identify(node.Identity)
	if !ok {
		return
	}
	lookUp := k
	lookUp.numbered = k.numbered && node.Name == nil
	index, ok := s.node(lookUp)
	if !ok {
		return
	}
	s.giveNumber(s.nodes, k, index)
	if node.Fence != nil {
		declared := &s.Program.Nodes[index]
		if declared.Fence != nil {
			s.report.Error(node.Fence.Pos, "node "+declared.Name+" has a FENCE already", "remove one")
		}
		declared.Fence = s.command(*node.Fence)
	}
}

// node finds a node, and declares it if it is new.
func (s *Scope) node(k key) (int, bool) {
	k.name = valid.Fold(k.name)
	if index, found := s.nodes.find(k); found {
		return index, true
	}
	if !s.declare(s.nodes, k, valid.NodeName) {
		return 0, false
	}
	s.Program.Nodes = append(s.Program.Nodes, rcode.Node{Name: k.name, Pos: k.pos, Alpha: rcode.DefaultAlpha()})
	return len(s.Program.Nodes) - 1, true
}

// span evaluates a range of entity numbers. It is empty after an error.
func (s *Scope) span(r syntax.Range) (first, last int64) {
	first, firstOK := s.entityNumber(r.First)
	last, lastOK := s.entityNumber(r.Last)
	switch {
	case !firstOK || !lastOK:
	case last < first:
		s.report.Error(r.First.Pos, fmt.Sprintf("the range from %d to %d is empty", first, last), "put the lower number first")
	case last-first >= valid.MaxEntities-s.spanned:
		s.report.Error(r.First.Pos, fmt.Sprintf("the ranges of a policy cover at most %d numbers", valid.MaxEntities), "")
	default:
		s.spanned += last - first
		return first, last
	}
	s.partial = true
	return 0, -1
}
