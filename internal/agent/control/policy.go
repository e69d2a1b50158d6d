package control

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	// RoutePolicy gives a PolicyText: ?revision=N, or else the one in force.
	RoutePolicy = "/v1/policy"
	// RouteRevisions gives a PolicyHistory.
	RouteRevisions = "/v1/policy/history"
	// RouteDatabase gives a Database.
	RouteDatabase = "/v1/database"
	// RouteLog gives one LogPart a line: a snapshot, and the records that follow it.
	RouteLog = "/v1/log"
)

// PolicyText is one revision of the policy.
type PolicyText struct {
	Revision uint64       `json:"revision"`
	Node     string       `json:"node,omitempty"`
	Time     time.Time    `json:"time,omitzero"`
	Files    []PolicyFile `json:"files"`
	// Branches are given for the revision in force only.
	Branches []Branch `json:"branches,omitempty"`
}

// PolicyFile is a source or a header, as UTF-8. Of a compiled file, Text is the disassembly.
type PolicyFile struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

// Branch is a THEN or an ELSE, with the number of times that it has fired.
type Branch struct {
	Rule  rcode.Position `json:"rule"`
	Text  string         `json:"text"`
	Fired int            `json:"fired"`
}

// PolicyHistory lists, oldest first, the revisions that the log still holds.
type PolicyHistory struct {
	Revisions []Revision `json:"revisions"`
}

// Revision is one change of the policy. If the revision before it is no longer
// known, its files are listed as Kept.
type Revision struct {
	Revision uint64    `json:"revision"`
	Node     string    `json:"node"`
	Time     time.Time `json:"time"`
	Added    []string  `json:"added,omitempty"`
	Changed  []string  `json:"changed,omitempty"`
	Removed  []string  `json:"removed,omitempty"`
	Kept     []string  `json:"kept,omitempty"`
}

// Database is the state that a host acts on.
type Database struct {
	Node  string `json:"node"`
	Stale bool   `json:"stale"`
	// Now is the log time.
	Now time.Duration `json:"now_ns"`
	// Snapshot is for supervisor.RestoreState.
	Snapshot []byte `json:"snapshot"`
}

// LogPart is the snapshot with which the stored log begins, or one record.
type LogPart struct {
	Snapshot []byte `json:"snapshot,omitempty"`
	// Record, Node and Voter are for supervisor.DecodeEvents.
	Record []byte `json:"record,omitempty"`
	Node   string `json:"node,omitempty"`
	Voter  bool   `json:"voter,omitempty"`
}

// Policy asks for a revision of the policy: for the one in force if it is zero.
func (c *Client) Policy(ctx context.Context, revision uint64) (PolicyText, error) {
	return get[PolicyText](ctx, c, RoutePolicy, url.Values{"revision": {strconv.FormatUint(revision, 10)}})
}

// PolicyHistory asks for the list of revisions.
func (c *Client) PolicyHistory(ctx context.Context) (PolicyHistory, error) {
	return get[PolicyHistory](ctx, c, RouteRevisions, nil)
}

// Database asks for a copy of the state.
func (c *Client) Database(ctx context.Context) (Database, error) {
	return get[Database](ctx, c, RouteDatabase, nil)
}

// Log passes on the oldest state that the host can go on from, and then each stored event since.
func (c *Client) Log(ctx context.Context, begin func(*supervisor.State) error, deliver func(supervisor.Event)) error {
	return stream(ctx, c, RouteLog, nil, func(part LogPart) error {
		if part.Snapshot != nil {
			state, err := supervisor.RestoreState(part.Snapshot)
			if err != nil {
				return err
			}
			return begin(state)
		}
		// Agents pass over a damaged record too.
		events, err := supervisor.DecodeEvents(part.Record, part.Node, part.Voter)
		if _, newer := errors.AsType[*supervisor.NewerFormatError](err); newer && part.Voter {
			return err
		}
		for _, e := range events {
			deliver(e)
		}
		return nil
	})
}
