package control

import (
	"context"
	"net/url"
	"strconv"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	// RouteWhy gives an Explanation: ?name=NAME&kind=KIND&event=N&back=N.
	RouteWhy = "/v1/why"
	// RouteInject takes an Injection, and gives an Injected.
	RouteInject = "/v1/inject"
)

// WhyQuery says what is to be explained.
type WhyQuery struct {
	// Name is taken as a Command's Target is, and may have left the policy.
	Name string
	Kind rcode.Kind
	// Event, unless it is zero, chooses the last incident that had begun by that
	// event instead of the latest. Back goes that many incidents further back.
	Event uint64
	Back  int
}

// Explanation says how a task, group or node stands, and how that came about.
type Explanation struct {
	About rcode.Entity `json:"about"`
	// Node is the host that answered. Stale is set if it is cut off.
	Node  string    `json:"node"`
	Time  time.Time `json:"time"`
	Stale bool      `json:"stale"`
	// Now is sentences on the present. Troubled is set if it needs looking at.
	Now      []string `json:"now"`
	Troubled bool     `json:"troubled"`
	// FalseGuards are those that keep rules from acting on it now, if it is
	// troubled or waits to be started.
	FalseGuards []supervisor.Guard `json:"false_guards,omitempty"`
	// Incident is absent if the history has none.
	Incident *Incident `json:"incident,omitempty"`
	// Earlier lists a few of the incidents before it, newest first.
	Earlier []Summary `json:"earlier"`
}

// Summary is an incident in one line.
type Summary struct {
	// Event began it, and finds it again. Back counts the incidents after it.
	Event    uint64    `json:"event"`
	Back     int       `json:"back"`
	Time     time.Time `json:"time"`
	Headline string    `json:"headline"`
	Errors   int       `json:"errors"`
	Drill    bool      `json:"drill"`
}

// Incident is a fault, a command or a change of policy, with all that followed
// from it. Errors that follow closely on each other are one incident.
type Incident struct {
	Summary
	Steps []Step `json:"steps"`
}

// Step is one sentence of an incident. One that stands for steps left out has only Text.
type Step struct {
	Event uint64               `json:"event,omitempty"`
	Time  time.Time            `json:"time,omitzero"`
	Kind  supervisor.EntryKind `json:"kind,omitempty"`
	About rcode.Entity         `json:"about,omitzero"`
	Text  string               `json:"text"`
	Rule  rcode.Position       `json:"rule,omitzero"`
	// Facts are the atoms that held, and FalseGuards the guards that did not.
	Facts       []string           `json:"facts,omitempty"`
	FalseGuards []supervisor.Guard `json:"false_guards,omitempty"`
	// Output is the task's last lines before an error.
	Output []string `json:"output,omitempty"`
	// Unstored is set while the log does not have it yet.
	Unstored bool `json:"unstored,omitempty"`
}

// Why asks for an explanation.
func (c *Client) Why(ctx context.Context, q WhyQuery) (Explanation, error) {
	return get[Explanation](ctx, c, RouteWhy, url.Values{
		"name": {q.Name}, "kind": {string(q.Kind)}, "event": {strconv.FormatUint(q.Event, 10)}, "back": {strconv.Itoa(q.Back)},
	})
}

// Injection asks for a real fault, as a drill.
type Injection struct {
	Task string               `json:"task"`
	Kind supervisor.DrillKind `json:"kind"`
	// For is the length of a hang, and Type that of an error.
	For  time.Duration   `json:"for_ns,omitempty"`
	Type rcode.ErrorType `json:"type,omitempty"`
}

// Injected is the answer to an injection. A crash or an error has happened by
// then; a hang has been stored.
type Injected struct {
	Task string `json:"task"`
	Node string `json:"node"`
	PID  int    `json:"pid"`
	// Unnoticed says why nothing will detect a hang, if that is so.
	Unnoticed string `json:"unnoticed,omitempty"`
}

// Inject brings about a fault.
func (c *Client) Inject(ctx context.Context, injection Injection) (Injected, error) {
	return post[Injected](ctx, c, RouteInject, injection)
}
