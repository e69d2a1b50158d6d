package server

import (
	"math"
	"strings"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// maxEvents bounds the entries that one request reads.
const maxEvents = 1_000_000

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
