package supervisor

import (
	"fmt"
	"strings"
	"time"

	"rel/internal/ariel/rcode"
)

// EntryKind is the sort of thing that an entry tells.
type EntryKind string

// The kinds of entry.
const (
	EntryError     EntryKind = "error"
	EntryRecovered EntryKind = "recovered"
	EntryRule      EntryKind = "rule"
	EntryAction    EntryKind = "action"
	EntryOutcome   EntryKind = "outcome"
	EntryFailure   EntryKind = "failure"
	EntryWithheld  EntryKind = "withheld"
	EntryStarted   EntryKind = "started"
	EntryReady     EntryKind = "ready"
	EntryStopped   EntryKind = "stopped"
	EntryPhase     EntryKind = "phase"
	EntryOperator  EntryKind = "operator"
	EntryPolicy    EntryKind = "policy"
	EntryNode      EntryKind = "node"
	EntryDrill     EntryKind = "drill"
	EntryOutput    EntryKind = "output"
	EntryLog       EntryKind = "log"
)

// Entry is one line of the history: something seen, decided or done.
type Entry struct {
	// Event is the number of the event that gave rise to the entry.
	Event uint64 `json:"event"`
	// Cause is the number of the event that began the chain: the error, the
	// operator's command or the change of policy.
	Cause uint64       `json:"cause"`
	Time  time.Time    `json:"time"`
	Node  string       `json:"node"`
	Kind  EntryKind    `json:"kind"`
	About rcode.Entity `json:"about,omitzero"`
	Text  string       `json:"text"`
	// Rule is the place in the policy of the branch or the action.
	Rule rcode.Position `json:"rule,omitzero"`
	// Facts are the atoms that held, with their values.
	Facts []string `json:"facts,omitempty"`
	// Alpha is the score after an error.
	Alpha float64    `json:"alpha,omitempty"`
	Error EntryFault `json:"error,omitzero"`
	// FalseGuards are those that were passed over on the way to a branch, or to the default action.
	FalseGuards []Guard `json:"false_guards,omitempty"`
	// Output is a task's last lines before the error of the same cause.
	Output []string `json:"output,omitempty"`
	// Drill is set on a drill, and on its error or its failure.
	Drill bool `json:"drill,omitempty"`
}

// EntryFault is the error that an entry tells of.
type EntryFault struct {
	Type   rcode.ErrorType `json:"type"`
	Detail string          `json:"detail,omitempty"`
	// Threshold is the score at which a fault counted as permanent.
	Threshold float64 `json:"threshold"`
}

// note adds to the history. The entry is valid until the next note.
func (t *turn) note(kind EntryKind, about rcode.Entity, text string) *Entry {
	t.result.Entries = append(t.result.Entries, Entry{
		Event: t.Events, Cause: t.cause, Time: t.event.Wall, Node: t.event.Node, Kind: kind, About: about, Text: text,
	})
	return &t.result.Entries[len(t.result.Entries)-1]
}

// noteTask adds to the history of the chain that last moved a task.
func (t *turn) noteTask(kind EntryKind, task *Task, text string) *Entry {
	entry := t.note(kind, taskEntity(task.Name), text)
	if task.Cause != 0 {
		entry.Cause = task.Cause
	}
	return entry
}

func place(p rcode.Position) string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// maxText bounds the free text that an event can put into the state.
const maxText = 1024

func bounded(text string) string {
	if len(text) > maxText {
		text = text[:maxText] + "…"
	}
	return strings.ToValidUTF8(text, "?")
}
