package rcode

// Predicate is the question that an atom asks.
type Predicate string

// Predicates that hold or do not.
const (
	Faulty       Predicate = "faulty"
	Transient    Predicate = "transient"
	Permanent    Predicate = "permanent"
	Running      Predicate = "running"
	Present      Predicate = "present"
	Started      Predicate = "started"
	Restarted    Predicate = "restarted"
	Rebooted     Predicate = "rebooted"
	Reintegrated Predicate = "reintegrated"
	Stopped      Predicate = "stopped"
	Isolated     Predicate = "isolated"
	// Fired is asked of the task that the watchdog watches.
	Fired Predicate = "fired"
	// Deadlocked is asked of Target and Other together.
	Deadlocked Predicate = "deadlocked"
	// Silent holds while a task has an open watchdog error. It is the guard of
	// a watchdog's ON ERROR clauses.
	Silent Predicate = "silent"
)

// Predicates that compare a number with Value.
const (
	ErrorCount    Predicate = "errn"
	LastErrorType Predicate = "errt"
	Phase         Predicate = "phase"
	RestartCount  Predicate = "restarts"
	AlphaScore    Predicate = "alpha"
	// VariableValue reads Variable, and has no Target.
	VariableValue Predicate = "val"
)

// Comparison relates a number to an atom's Value.
type Comparison string

// The comparisons.
const (
	Equal          Comparison = "=="
	NotEqual       Comparison = "!="
	Less           Comparison = "<"
	LessOrEqual    Comparison = "<="
	Greater        Comparison = ">"
	GreaterOrEqual Comparison = ">="
)

// Holds reports whether a stands in this relation to b.
func (c Comparison) Holds(a, b float64) bool {
	switch c {
	case Equal:
		return a == b
	case NotEqual:
		return a != b
	case Less:
		return a < b
	case LessOrEqual:
		return a <= b
	case Greater:
		return a > b
	case GreaterOrEqual:
		return a >= b
	}
	return false
}

// Atom is one question in a guard.
type Atom struct {
	Predicate Predicate  `json:"predicate"`
	Target    Target     `json:"target,omitzero"`
	Other     Target     `json:"other,omitzero"`
	Variable  Variable   `json:"variable,omitempty"`
	Compare   Comparison `json:"compare,omitempty"`
	Value     float64    `json:"value,omitempty"`
	// Text is the atom in canonical spelling.
	Text string `json:"text"`
}

// Variable is one of the letters "a" to "z". It holds a 64-bit integer.
type Variable string
