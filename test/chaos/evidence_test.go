package chaos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// span is a time throughout which a host certainly ran the task, or had the address.
type span struct {
	Host     string
	From, To time.Duration
	Token    uint64
}

// evidence is what the witnesses have written. Spans are in the order of their starts.
type evidence struct {
	lives, addresses []span
	acks             []ack
	calls            []call
}

func (c *cluster) gather() (e evidence) {
	for _, h := range c.hosts {
		e.lives = append(e.lives, c.spans(h, "task")...)
		e.addresses = append(e.addresses, c.spans(h, "address")...)
		e.acks = append(e.acks, decodeLines[ack](c.t, c.testimony(h, "acks"))...)
		e.calls = append(e.calls, decodeLines[call](c.t, c.testimony(h, "calls"))...)
	}
	for _, spans := range [][]span{e.lives, e.addresses} {
		slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.From, b.From) })
	}
	return e
}

func (c *cluster) testimony(h *host, prefix string) (all []byte) {
	names, err := fs.Glob(h.files.FS(), witnessDir[1:]+"/"+prefix+"*")
	must(c.t, err)
	for _, name := range names {
		data, err := h.files.ReadFile(name)
		must(c.t, err)
		all = append(all, data...)
	}
	return all
}

func (c *cluster) spans(h *host, kind string) (spans []span) {
	for line := range bytes.Lines(c.testimony(h, kind)) {
		s := span{Host: h.Name}
		_, err := fmt.Sscan(string(line), &s.From, &s.To, &s.Token)
		must(c.t, err)
		spans = append(spans, s)
	}
	return spans
}

func decodeLines[T ack | call](t testing.TB, data []byte) (values []T) {
	for line := range bytes.Lines(data) {
		var value T
		must(t, json.Unmarshal(line, &value))
		values = append(values, value)
	}
	return values
}

func overlaps(what string, spans []span) (found []string) {
	var latest span
	for _, s := range spans {
		if s.From < latest.To {
			found = append(found, fmt.Sprintf("%s was on %s and %s at once, for %v from %v",
				what, latest.Host, s.Host, min(s.To, latest.To)-s.From, s.From))
		}
		if s.To > latest.To {
			latest = s
		}
	}
	return found
}

// tokenFaults allows a token twice only on one host, as when that lost power
// before it could report a start, and was back before it was missed.
func tokenFaults(lives []span) (found []string) {
	for i := 1; i < len(lives); i++ {
		if old, next := lives[i-1], lives[i]; next.Token < old.Token || next.Token == old.Token && next.Host != old.Host {
			found = append(found, fmt.Sprintf("token %d on %s followed %d on %s, at %v", next.Token, next.Host, old.Token, old.Host, next.From))
		}
	}
	return found
}

var numbered = regexp.MustCompile(`^phase -?\d+$|maintenance for \S+$`)

// eventFaults wants each acknowledged event in the history, and none there twice.
func eventFaults(acks []ack, history []control.Event) (found []string) {
	stored := map[ack]bool{}
	for _, e := range history {
		if said := (ack{e.Kind, numbered.FindString(e.Text)}); said.Text != "" && stored[said] {
			found = append(found, fmt.Sprintf("%q of %s was applied again, as event %d", said.Text, e.Node, e.Event))
		} else {
			stored[said] = true
		}
	}
	for _, said := range acks {
		if !stored[said] {
			found = append(found, fmt.Sprintf("%q was acknowledged, and is lost", said.Text))
		}
	}
	return found
}

// callFaults wants each call decided once and done at most once, and done for certain if the history says so.
func callFaults(calls []call, history []control.Event) (found []string) {
	decided, done, succeeded := map[call]int{}, map[call]int{}, map[uint64]int{}
	for _, e := range history {
		if e.Kind == supervisor.EntryAction && strings.HasPrefix(e.Text, "CALL") {
			decided[call{e.Cause, fmt.Sprintf("%s:%d", e.Rule.File, e.Rule.Line)}]++
		} else if e.Kind == supervisor.EntryOutcome && strings.HasPrefix(e.Text, "CALL") {
			succeeded[e.Cause]++
		}
	}
	for _, c := range calls {
		succeeded[c.Cause]--
		if done[c]++; done[c] > 1 || decided[c] != 1 {
			found = append(found, fmt.Sprintf("the call at %s for event %d was decided %d times, and done %d", c.Rule, c.Cause, decided[c], done[c]))
		}
	}
	for cause, undone := range succeeded {
		if undone > 0 {
			found = append(found, fmt.Sprintf("a call for event %d is said to have succeeded, and was not done", cause))
		}
	}
	return found
}

// longestOutage is the longest gap between lives that ends in a period.
func longestOutage(lives []span, from, to time.Duration) (longest time.Duration) {
	for i := 1; i < len(lives); i++ {
		if next := lives[i].From; next >= from && next < to {
			longest = max(longest, next-lives[i-1].To)
		}
	}
	return longest
}

func TestObserverFindsEachViolation(t *testing.T) {
	t.Parallel()
	phase := control.Event{Entry: supervisor.Entry{Kind: supervisor.EntryPhase, Text: "phase 7"}}
	decided := control.Event{Entry: supervisor.Entry{Kind: supervisor.EntryAction, Text: "CALL note", Cause: 3}}
	succeeded := control.Event{Entry: supervisor.Entry{Kind: supervisor.EntryOutcome, Text: "CALL note succeeded", Cause: 3}}
	done := call{3, ":0"}
	for name, found := range map[string][]string{
		"overlap":       overlaps("it", []span{{"a", 1, 9, 1}, {"b", 8, 12, 2}, {"a", 12, 13, 3}}),
		"falling token": tokenFaults([]span{{"a", 1, 2, 5}, {"a", 3, 4, 5}, {"a", 5, 6, 4}}),
		"shared token":  tokenFaults([]span{{"a", 1, 2, 5}, {"b", 3, 4, 5}}),
		"lost event":    eventFaults([]ack{{phase.Kind, "phase 7"}, {phase.Kind, "phase 8"}}, []control.Event{phase}),
		"doubled event": eventFaults(nil, []control.Event{phase, phase}),
		"doubled call":  callFaults([]call{done, done}, []control.Event{decided, succeeded}),
		"unasked call":  callFaults([]call{done}, nil),
		"omitted call":  callFaults(nil, []control.Event{decided, succeeded}),
	} {
		if len(found) != 1 {
			t.Errorf("%s: found %q, want one violation", name, found)
		}
	}
}
