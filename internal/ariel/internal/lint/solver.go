package lint

import (
	"slices"

	"rel/internal/ariel/rcode"
)

// The search is exponential at worst, so it is given up after this many steps.
const (
	branchBudget  = 50_000
	programBudget = 5_000_000
)

// formula is a fact (OpTest), or an operator with its operands.
type formula struct {
	op          rcode.Opcode
	fact        fact
	left, right *formula
}

func negation(f *formula) *formula { return &formula{op: rcode.OpNot, left: f} }

// verdict is a truth value, ordered so that AND is min and OR is max.
type verdict int

const (
	no verdict = iota - 1
	undecided
	yes
)

// solver tries values for the unknowns, one after another, until the formulas hold or cannot.
type solver struct {
	total, steps int
	unknowns     []string
	values       map[string][]float64
	chosen       map[string]float64
}

// possible reports whether the formulas can all hold. It says yes when it has to give up.
func (s *solver) possible(formulas []*formula) bool {
	if s.total <= 0 {
		return true
	}
	*s = solver{total: s.total, values: map[string][]float64{}, chosen: map[string]float64{}}
	// The last is the branch's own guard, where a contradiction is likeliest to show.
	for _, f := range slices.Backward(formulas) {
		s.collect(f)
	}
	found := s.search(formulas, s.unknowns)
	s.total -= s.steps
	return found
}

func (s *solver) collect(f *formula) {
	if f == nil {
		return
	}
	s.steps++
	if name := f.fact.unknown; f.op == rcode.OpTest {
		if s.values[name] == nil {
			s.unknowns = append(s.unknowns, name)
		}
		s.values[name] = append(s.values[name], f.fact.values...)
	}
	s.collect(f.left)
	s.collect(f.right)
}

func (s *solver) search(formulas []*formula, open []string) bool {
	all := yes
	for _, f := range formulas {
		all = min(all, s.evaluate(f))
	}
	if all != undecided || s.steps > branchBudget {
		return all == yes || s.steps > branchBudget
	}
	defer delete(s.chosen, open[0])
	for _, value := range slices.Compact(slices.Sorted(slices.Values(s.values[open[0]]))) {
		if s.chosen[open[0]] = value; s.search(formulas, open[1:]) {
			return true
		}
	}
	return false
}

func (s *solver) evaluate(f *formula) verdict {
	s.steps++
	switch f.op {
	case rcode.OpNot:
		return -s.evaluate(f.left)
	case rcode.OpAnd:
		return min(s.evaluate(f.left), s.evaluate(f.right))
	case rcode.OpOr:
		return max(s.evaluate(f.left), s.evaluate(f.right))
	default:
		value, chosen := s.chosen[f.fact.unknown]
		if !chosen {
			return undecided
		}
		if f.fact.holds(value) {
			return yes
		}
		return no
	}
}
