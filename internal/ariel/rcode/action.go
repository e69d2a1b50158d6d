package rcode

import "time"

// Verb is what an action does.
type Verb string

// The verbs, each with the fields of Action that it uses.
const (
	Start   Verb = "start"   // Target
	Stop    Verb = "stop"    // Target
	Kill    Verb = "kill"    // Target
	Restart Verb = "restart" // Target; a node is rebooted
	Reboot  Verb = "reboot"  // Target; a task or group stands for its nodes
	Isolate Verb = "isolate" // Target
	Enable  Verb = "enable"  // Target
	Send    Verb = "send"    // Target, Values (exactly one)
	// Warn uses Target and Values. With Other it is the ERR form, which warns
	// only if Other has an error of ErrorType on record.
	Warn        Verb = "warn"
	Remove      Verb = "remove"       // Target, ErrorType (0 for ANY)
	RemovePhase Verb = "remove-phase" // Target
	Clear       Verb = "clear"        // Target: the task that the watchdog watches
	Call        Verb = "call"         // Function, Values
	Pause       Verb = "pause"        // Duration
	Let         Verb = "let"          // Variable, Values (exactly one)
	// Log records Message, or else its one entry in Values, or else the clock.
	Log     Verb = "log"
	Replace Verb = "replace" // Target is replaced with Other
)

// Action is one statement of a branch.
type Action struct {
	Verb      Verb          `json:"verb"`
	Target    Target        `json:"target,omitzero"`
	Other     Target        `json:"other,omitzero"`
	Values    []Expression  `json:"values,omitempty"`
	ErrorType ErrorType     `json:"error_type,omitempty"`
	Function  string        `json:"function,omitempty"`
	Duration  time.Duration `json:"duration,omitempty"`
	Variable  Variable      `json:"variable,omitempty"`
	Message   string        `json:"message,omitempty"`
	Pos       Position      `json:"pos"`
	// Text is the action in canonical spelling.
	Text string `json:"text"`
}

// Expression is integer arithmetic in postfix order.
type Expression []Term

// Operator combines the two values before it.
type Operator string

// The operators.
const (
	Add      Operator = "+"
	Subtract Operator = "-"
	Multiply Operator = "*"
	Divide   Operator = "/"
)

// Term is an operator if it has one, else a variable if it has one, else Number.
type Term struct {
	Operator Operator `json:"operator,omitempty"`
	Variable Variable `json:"variable,omitempty"`
	Number   int64    `json:"number,omitempty"`
}
