// Package control is the protocol of the agent's control socket, and its
// client: HTTP with JSON bodies on a unix socket. The kernel says who is
// asking. Root and the agent's own user may do anything; group rel may GET.
package control

import (
	"path/filepath"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// DefaultSocket is where the agent listens unless it is told otherwise.
const DefaultSocket = "/run/rel/control.sock"

// AppSocket is the application socket of the agent with that control socket:
// beside it, unless it has a name of its own and may share its directory.
func AppSocket(controlSocket string) string {
	if filepath.Base(controlSocket) == filepath.Base(DefaultSocket) {
		return filepath.Join(filepath.Dir(controlSocket), "app.sock")
	}
	return filepath.Join(controlSocket+".d", "app.sock")
}

// The routes. Any status other than 200 comes with a RefusalError.
const (
	// RouteStatus gives a Status; with ?watch=1, one a line as it changes.
	RouteStatus = "/v1/status"
	// RouteEvents gives one Event a line, oldest first: ?about=NAME&limit=N&follow=1.
	RouteEvents = "/v1/events"
	// RouteLogs gives a task's output as it was written: ?task=NAME&lines=N&follow=1.
	RouteLogs = "/v1/logs"
	// RouteReload takes an empty POST, and gives a Reloaded.
	RouteReload = "/v1/reload"
	// RouteCommand takes a Command, and gives a Done.
	RouteCommand = "/v1/command"
)

// RefusalError says what went wrong, and the next step.
type RefusalError struct {
	Message string `json:"error"`
}

func (f *RefusalError) Error() string { return f.Message }

// Event is one entry of the history.
type Event struct {
	supervisor.Entry
	// Unstored is set while the log does not have it yet.
	Unstored bool `json:"unstored,omitempty"`
}

// Reloaded is what came of reading the policy directory.
type Reloaded struct {
	Revision uint64 `json:"revision"`
	Changed  bool   `json:"changed"`
	// Rejected says why the edits were not taken, and is empty if they were.
	Rejected    []string          `json:"rejected,omitempty"`
	Diagnostics ariel.Diagnostics `json:"diagnostics,omitempty"`
}

// Command is an operator's request.
type Command struct {
	Verb supervisor.CommandVerb `json:"verb"`
	// Target is a name in any case; empty for maintenance of everything. Without
	// a Kind it is a task if there is one, else a group, else a node.
	Target string     `json:"target,omitempty"`
	Kind   rcode.Kind `json:"kind,omitempty"`
	// To is where a group moves, and For how long maintenance lasts.
	To  string        `json:"to,omitempty"`
	For time.Duration `json:"for_ns,omitempty"`
	// Wait is how long to wait for the effect; zero returns once the command is stored.
	Wait time.Duration `json:"wait_ns,omitempty"`
}

// Done is the answer to a command that has been stored.
type Done struct {
	Target rcode.Entity `json:"target,omitzero"`
	// Tasks are those concerned, as they stand afterwards.
	Tasks []Task `json:"tasks"`
	// Unmet says in what the effect fell short, or had not come by the end of
	// the wait. It is empty if all is as asked.
	Unmet []string `json:"unmet,omitempty"`
}
