package server

import (
	"fmt"
	"math"
	"net/http"
	"strings"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Bounds on what one request reads.
const (
	maxEvents = 1_000_000
	maxLines  = 100_000
)

func (c *call) getEvents() error {
	limit, err := c.number("limit", 50, maxEvents)
	if err != nil {
		return err
	}
	after, err := c.number("after", 0, math.MaxInt)
	if err != nil {
		return err
	}
	match := c.about(c.r.URL.Query().Get("about"))
	unstored := c.Ledger.Unstored()
	stored, newest := c.Ledger.History.Tail(uint64(after), limit, match)
	events := asEvents(stored)
	for _, entry := range unstored {
		if match(entry) && entry.Event > newest {
			events = append(events, control.Event{Entry: entry, Unstored: true})
		}
	}
	if err := c.sendEvents(events[max(0, len(events)-limit):]); err != nil || !c.flag("follow") {
		return err
	}
	return c.Ledger.History.Follow(c.ctx, newest, match, func(entries []supervisor.Entry) error { return c.sendEvents(asEvents(entries)) })
}

func asEvents(entries []supervisor.Entry) []control.Event {
	events := make([]control.Event, len(entries))
	for i, entry := range entries {
		events[i].Entry = entry
	}
	return events
}

func (c *call) sendEvents(events []control.Event) error {
	for _, event := range events {
		if err := reply(c, event); err != nil {
			return err
		}
	}
	_, err := c.Write(nil)
	return err
}

// about matches the entries about a name, which the policy may no longer have,
// and for a group those about its members.
func (c *call) about(name string) func(supervisor.Entry) bool {
	members := map[rcode.Entity]bool{}
	c.Ledger.Read(func(v ledger.View) {
		for _, e := range v.Find(name) {
			if e.Kind == rcode.GroupKind {
				for _, task := range v.TasksOf(e) {
					members[rcode.Entity{Kind: rcode.TaskKind, Name: task.Name}] = true
				}
			}
		}
	})
	return func(e supervisor.Entry) bool {
		return name == "" || strings.EqualFold(e.About.Name, name) || members[e.About]
	}
}

func (c *call) getLogs() error {
	lines, err := c.number("lines", 50, maxLines)
	if err != nil {
		return err
	}
	var name, node string
	c.Ledger.Read(func(v ledger.View) {
		var e rcode.Entity
		if e, err = find(v.State, c.r.URL.Query().Get("task"), rcode.TaskKind); err == nil {
			name, node = e.Name, v.Tasks[e.Name].Node
		}
	})
	if err != nil {
		return err
	}
	follow := c.flag("follow")
	if follow {
		if _, err := c.Write(nil); err != nil {
			return err
		}
	}
	if node == c.Ledger.Node {
		return c.Executor.Output(c.ctx, name, c, lines, follow)
	}
	return c.Outputs.Read(c.ctx, node, name, c, lines, follow)
}

// find resolves a name that an operator gave. An empty kind is any.
func find(s *supervisor.State, name string, kind rcode.Kind) (rcode.Entity, error) {
	for _, e := range s.Find(name) {
		if kind == "" || e.Kind == kind {
			return e, nil
		}
	}
	what := string(kind)
	if kind == "" {
		what = "task, group or node"
	}
	return rcode.Entity{}, refusal{http.StatusNotFound, fmt.Sprintf("there is no %s named %q; relctl status lists them", what, name)}
}
