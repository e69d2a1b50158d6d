package lint

import (
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
)

// fact models an atom as a question about an unknown number. Atoms about the
// same unknown constrain each other.
type fact struct {
	unknown string
	// values are enough of the unknown's values to see the atom both hold and fail.
	values []float64
	holds  func(value float64) bool
}

// The health of a target, as bits: some member is transient, permanent or running.
const (
	someTransient = 1 << iota
	somePermanent
	someRunning
)

func (w *walk) factOf(index int) fact {
	atom := w.section.Atoms[index]
	single := atom.Target.Scope == rcode.Named && atom.Target.Kind != rcode.GroupKind
	bits := map[rcode.Predicate]int{
		rcode.Faulty: someTransient | somePermanent, rcode.Transient: someTransient,
		rcode.Permanent: somePermanent, rcode.Running: someRunning,
	}[atom.Predicate]
	switch {
	case bits != 0:
		values := []float64{0, someTransient, somePermanent, someRunning}
		if !single {
			values = []float64{0, 1, 2, 3, 4, 5, 6, 7}
		}
		return fact{fmt.Sprint("health", atom.Target), values, func(v float64) bool { return int(v)&bits != 0 }}
	case atom.Predicate == rcode.VariableValue && w.assigns:
		return independent(fmt.Sprint(index))
	case atom.Predicate == rcode.VariableValue, single && atom.Compare != "":
		return comparison(atom)
	}
	return independent(atom.Text)
}

func independent(name string) fact {
	return fact{name, []float64{0, 1}, func(v float64) bool { return v == 1 }}
}

// unset is the value of a phase or an error type that there is none of. No comparison holds for it.
const unset = 0.5

func comparison(atom rcode.Atom) fact {
	step := 1.0
	if atom.Predicate == rcode.AlphaScore {
		step = 1e-9
	}
	values := []float64{0, atom.Value - step, atom.Value, atom.Value + step}
	optional := atom.Predicate == rcode.Phase || atom.Predicate == rcode.LastErrorType
	if optional {
		values = append(values, unset)
	} else if atom.Predicate != rcode.VariableValue {
		values = slices.DeleteFunc(values, func(v float64) bool { return v < 0 })
	}
	return fact{fmt.Sprint(atom.Predicate, atom.Target, atom.Variable), values, func(v float64) bool {
		return (!optional || v != unset) && atom.Compare.Holds(v, atom.Value)
	}}
}
