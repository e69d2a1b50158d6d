package report

import (
	"fmt"
	"time"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/supervisor/sim"
)

// Replayed is the result of a replay.
type Replayed struct {
	// Since is the time of the first event. Whole is set if the log has never been trimmed.
	Since  time.Time `json:"since,omitzero"`
	Whole  bool      `json:"whole"`
	Events int       `json:"events"`
	// Compared counts the events that either policy acted on.
	Compared    int              `json:"compared"`
	Differences []sim.Difference `json:"differences"`
}

// The last lastDifferences are shown, each with mostActions of either policy.
const (
	lastDifferences = 20
	mostActions     = 8
)

// Replay writes where another policy would have acted differently.
func Replay(s *screen.Screen, zone *time.Location, r Replayed, all bool) {
	shown := r.Differences
	if hidden := len(shown) - lastDifferences; hidden > 0 && !all {
		shown = shown[hidden:]
		s.Linef("Left out: %s; --all lists them.", Count(hidden, "earlier difference"))
		s.Line()
	}
	for _, d := range shown {
		s.Hang(styled(screen.Bold, describe(control.Event{Entry: d.Trigger})), styled(screen.Faint, d.Trigger.Time.In(zone).Format(time.DateTime)+"  "))
		actions(s, "  did:    ", d.Did)
		actions(s, "  would:  ", d.Would)
		s.Line()
	}
	reach := "which is as far back as the log goes"
	if r.Whole {
		reach = "when the log began"
	}
	if r.Events == 0 {
		s.Linef("The log holds no events to replay.")
		return
	}
	s.Hang(plain(fmt.Sprintf("Replayed %s since %s, %s.", Count(r.Events, "event"), r.Since.In(zone).Format(time.DateTime), reach)))
	switch {
	case r.Compared == 0:
		s.Linef("None of them called for action under either policy.")
	case len(r.Differences) == 0:
		s.Hang(plain(fmt.Sprintf("This policy would have acted alike on the %d that called for action.", r.Compared)))
	default:
		s.Hang(plain(fmt.Sprintf("This policy would have acted differently on %d of the %d that called for action.", len(r.Differences), r.Compared)))
	}
}

func actions(s *screen.Screen, label string, entries []supervisor.Entry) {
	var lines []string
	for _, e := range entries[:min(len(entries), mostActions)] {
		lines = append(lines, describe(control.Event{Entry: e}))
	}
	if more := len(entries) - mostActions; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	if len(lines) == 0 {
		lines = []string{"nothing"}
	}
	for _, line := range lines {
		s.Hang(plain(line), plain(label))
		label = fmt.Sprintf("%*s", len(label), "")
	}
}
