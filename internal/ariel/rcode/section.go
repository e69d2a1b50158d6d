package rcode

// Section is one top-level IF, as code for a stack machine. Jumps go only
// forward, so every section ends.
//
//	IF [ a AND b ] THEN x ELSE y FI
//
//	0 TEST a
//	1 TEST b
//	2 AND
//	3 ENTER branch 0, else 6
//	4 DO x
//	5 LEAVE to 9
//	6 OTHERWISE branch 1
//	7 DO y
//	8 LEAVE to 9
type Section struct {
	// ID is a digest of what the section says, whatever its place, layout and
	// comments. It is unique within a program, and lets a reload recognise the
	// sections that did not change.
	ID       string        `json:"id"`
	Code     []Instruction `json:"code"`
	Atoms    []Atom        `json:"atoms"`
	Branches []Branch      `json:"branches"`
	Actions  []Action      `json:"actions,omitempty"`
}

// Opcode is the operation of an instruction.
type Opcode string

// The opcodes, with their effect on the stack of verdicts.
const (
	OpTest      Opcode = "test"      //     → v    evaluates Atoms[Index]
	OpNot       Opcode = "not"       // v   → v
	OpAnd       Opcode = "and"       // a b → v
	OpOr        Opcode = "or"        // a b → v
	OpEnter     Opcode = "enter"     // v   →      enters Branches[Index] if v holds, or goes to Jump
	OpOtherwise Opcode = "otherwise" //     →      enters Branches[Index], an ELSE
	OpDo        Opcode = "do"        //     →      gives Actions[Index] if the innermost branch fires
	OpLeave     Opcode = "leave"     //     →      leaves the innermost branch and goes to Jump
)

// Instruction is one step of a section. A Jump may be len(Code), the end.
type Instruction struct {
	Op    Opcode `json:"op"`
	Index int    `json:"index,omitempty"`
	Jump  int    `json:"jump,omitempty"`
}

// Branch is a THEN or an ELSE.
type Branch struct {
	Pos Position `json:"pos"`
	// Text is the head in canonical spelling: "IF [ FAULTY TASK api ]", "ELSE".
	Text string `json:"text"`
}

// Kind is a sort of entity.
type Kind string

// The sorts of entity.
const (
	TaskKind  Kind = "task"
	NodeKind  Kind = "node"
	GroupKind Kind = "group"
)

// Entity is a task, node or group.
type Entity struct {
	Kind Kind   `json:"kind"`
	Name string `json:"name"`
}

// Scope is the way in which a target finds its entities.
type Scope string

// The scopes. Matched and Unmatched occur only in actions.
const (
	// Named is the entity Kind Name.
	Named Scope = "named"
	// Every is T*, N* or G* by its Kind, and * (tasks and nodes) without one.
	Every Scope = "every"
	// Matched is @n: what satisfied Atoms[Atom]. With a Kind it is T$n, N$n or
	// G$n: the tasks, nodes or groups of those entities.
	Matched Scope = "matched"
	// Unmatched is ~n: what Atoms[Atom] ranged over and did not satisfy it.
	Unmatched Scope = "unmatched"
)

// Target is what an atom tests or an action acts on. Atom counts through the
// whole section, and belongs to the guard of an enclosing branch.
type Target struct {
	Scope Scope  `json:"scope"`
	Kind  Kind   `json:"kind,omitempty"`
	Name  string `json:"name,omitempty"`
	Atom  int    `json:"atom,omitempty"`
}
