package report

import (
	"fmt"
	"strings"
	"time"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// History writes entries in order. On a terminal the date is a heading, to
// leave room for the text; in a pipe each entry is one whole line.
type History struct {
	Screen *screen.Screen
	Zone   *time.Location
	// Nodes says where each entry came from, which matters only in a cluster.
	Nodes bool

	day string
}

// Entry writes one.
func (h *History) Entry(e control.Event) {
	at := e.Time.In(h.Zone)
	day, clock := at.Format(time.DateOnly), at.Format("15:04:05.000 ")
	if !h.Screen.Terminal {
		clock = day + " " + clock
	} else if day != h.day {
		h.day = day
		h.Screen.Line(styled(screen.Bold, day))
	}
	prefix := []screen.Span{styled(screen.Faint, clock)}
	if h.Nodes {
		prefix = append(prefix, plain(e.Node+" "))
	}
	prefix = append(prefix, styled(entryStyle(e.Kind), fmt.Sprintf("%-9s", e.Kind)), plain(" "))
	h.Screen.Hang(plain(describe(e)), prefix...)
}

func describe(e control.Event) string {
	text := e.Text
	if e.About.Name != "" {
		text = e.About.Name + ": " + text
	}
	if e.Rule.Line != 0 {
		if place := fmt.Sprintf("%s:%d", e.Rule.File, e.Rule.Line); !strings.Contains(text, place) {
			text += " (" + place + ")"
		}
	}
	if len(e.Facts) > 0 {
		text += " because " + strings.Join(e.Facts, ", ")
	}
	if e.Unstored {
		text += " [not stored yet]"
	}
	return text
}

func entryStyle(kind supervisor.EntryKind) screen.Style {
	switch kind {
	case supervisor.EntryError, supervisor.EntryFailure:
		return screen.Bad
	case supervisor.EntryRecovered, supervisor.EntryReady:
		return screen.Good
	case supervisor.EntryWithheld:
		return screen.Caution
	case supervisor.EntryRule, supervisor.EntryOperator, supervisor.EntryPolicy:
		return screen.Bold
	default:
		return screen.Plain
	}
}
