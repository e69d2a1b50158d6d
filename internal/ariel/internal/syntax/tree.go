package syntax

import (
	"time"

	"rel/internal/ariel/rcode"
)

// Pos is a place in a source file.
type Pos = rcode.Position

// File is one source, parsed. Statements with syntax errors are left out.
type File struct {
	Name     string
	Text     string
	Tokens   []Token
	Comments []Comment
	// Incomplete is set when a declaration may be among what was left out.
	Incomplete bool

	Includes   []Text
	Nodes      []Node
	Tasks      []Task
	Groups     []Group
	Functions  []Function
	Watchdogs  []Watchdog
	Probes     []Probe
	Alphas     []Alpha
	Blocks     []Block
	Stables    []Stable
	Roles      []Role
	Injections []Injection
	Settings   []Setting
	Rules      []*If
	// Inert holds the numbers of classic statements that have no effect.
	Inert []Number
}

// Spelling returns a token as it was written.
func (f *File) Spelling(token Token) string { return f.Text[token.Start:token.End] }

// Text is a string or a bare word.
type Text struct {
	Pos   Pos
	Value string
}

// Number is a literal, or else the constant that Constant names.
type Number struct {
	Pos      Pos
	Literal  string
	Constant string
	Negative bool
}

// Duration is an amount of a unit of time.
type Duration struct {
	Amount Number
	Unit   time.Duration
}

// Size is an amount of a unit of bytes.
type Size struct {
	Amount Number
	Unit   int64
}

// Range is the numbers from First through Last.
type Range struct{ First, Last Number }

// Ref refers to entities.
type Ref struct {
	Pos   Pos
	Scope rcode.Scope
	// Kind is empty when the source does not say.
	Kind rcode.Kind
	// Number is the entity's if Scope is Named, and else the atom's, nil for the last.
	Number *Number
	// Name is set together with Number for a word like T3, which can be either.
	Name string
}

// Identity is what a declaration calls its entity: a number, a name or both.
type Identity struct {
	Pos    Pos
	Number *Number
	Name   *Text
}

// Node is a NODE declaration.
type Node struct {
	Identity
	Fence *Text
}

// Task is a TASK declaration.
type Task struct {
	Identity
	// Last is set when the declaration is for the numbers from Number through it.
	Last *Number
	// TaskID marks a classic declaration.
	TaskID    *Range
	Node      *Ref
	EveryNode bool
	Standby   rcode.Standby
	Unit      *Text
	Command   *Text
	User      *Text
	Directory *Text
	Network   *Text
	Env       []Text
	Memory    *Size
	CPU       *Number
	Notify    bool
	Needs     []Ref
	// LongRunning is set for a version that is not run for each request.
	LongRunning bool
}

// Stable is a STABLE declaration.
type Stable struct {
	Name    Text
	Writes  Number
	Writers *Ref
}

// Group is a GROUP or LOGICAL declaration.
type Group struct {
	Identity
	Members   []Ref
	Exclusive bool
	Address   *Text
}

// Function is a FUNCTION declaration.
type Function struct {
	Identity
	Command Text
	Timeout *Duration
}

// Watchdog is a WATCHDOG block.
type Watchdog struct {
	Pos     Pos
	Number  *Number
	Task    Ref
	Period  *Duration
	Alpha   *Alpha
	OnError []Action
}

// Probe is a PROBE declaration.
type Probe struct {
	Task     Ref
	Kind     rcode.ProbeKind
	Subject  Text
	Every    *Duration
	Timeout  *Duration
	Grace    *Duration
	Failures *Number
}

// Alpha is an ALPHA-COUNT declaration. Inside a watchdog it has no Entity.
type Alpha struct {
	Pos       Pos
	Entity    Ref
	Threshold *Number
	Factor    *Number
	Period    *Duration
}

// Block is an N-VERSION block or one of its kin.
type Block struct {
	Identity
	Kind       rcode.BlockKind
	Versions   []Version
	Algorithm  *Text
	Metric     *Text
	Tolerance  *Number
	Acceptance *Ref
	Attempts   *Number
	Timeout    *Duration
	OnSuccess  *Ref
	OnError    *Ref
}

// Version is a VERSION line.
type Version struct {
	Index   Number
	Task    Ref
	Timeout *Duration
	Weight  *Number
}

// Role is a DEFINE statement.
type Role struct {
	Nodes []Range
	Role  rcode.Role
}

// Injection is an INJECT statement.
type Injection struct {
	Malicious bool
	Target    Ref
	After     Duration
}

// SettingKind is something that is set once for the whole program.
type SettingKind int

// The settings.
const (
	DefaultRestart SettingKind = iota
	DefaultKill
	NodeCount
	NodeTimeout
	ClassicSend
	ClassicReceive
)

// Setting is a statement such as DA = KILL. NodeCount uses only Value.Amount.
type Setting struct {
	Pos   Pos
	Kind  SettingKind
	Value Duration
}

// If is a rule, with its branches in order.
type If struct{ Branches []Branch }

// Branch is an IF, ELIF or ELSE. Guard is nil for an ELSE and after a syntax error.
type Branch struct {
	Pos   Pos
	Else  bool
	Guard *Guard
	Body  []Step
}

// Step is a nested rule, or else an action.
type Step struct {
	If     *If
	Action *Action
}

// Guard is an atom (OpTest), or an operator with its one or two operands.
type Guard struct {
	Op          rcode.Opcode
	Atom        *Atom
	Left, Right *Guard
}

// Atom is one question in a guard.
type Atom struct {
	Predicate rcode.Predicate
	Target    *Ref
	Other     *Ref
	Variable  rcode.Variable
	Compare   rcode.Comparison
	Value     Number
}

// Action is one statement of a branch.
type Action struct {
	Pos  Pos
	Verb rcode.Verb
	// Targets is empty for a watchdog's plain RESTART or REBOOT.
	Targets   []Ref
	Other     *Ref
	Values    []Expression
	ErrorType *Number
	Function  *Ref
	Duration  *Duration
	Variable  rcode.Variable
	Message   string
}

// Expression is arithmetic in postfix order.
type Expression []Term

// Term is an operator, a variable or else a number.
type Term struct {
	Operator rcode.Operator
	Variable rcode.Variable
	Number   Number
}
