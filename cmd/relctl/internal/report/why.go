package report

import (
	"fmt"
	"strings"
	"time"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

const stepClock = "15:04:05.000  "

// Why writes an explanation: the present, one incident, and the list of earlier ones.
func Why(s *screen.Screen, zone *time.Location, x control.Explanation) {
	if x.Stale {
		Stale(s, x.Node)
	}
	for i, sentence := range x.Now {
		style := screen.Plain
		if i == 0 {
			if style = screen.Bold; x.Troubled {
				style = screen.Bad
			}
		}
		s.Hang(styled(style, sentence))
	}
	falseGuards(s, "", "is false now", x.FalseGuards)
	s.Line()
	if x.Incident == nil {
		s.Linef("The history has nothing about %s.", x.About.Name)
		return
	}
	incident(s, zone, *x.Incident, x.Time)
	if len(x.Earlier) > 0 {
		s.Line()
		s.Line(styled(screen.Bold, "Earlier"), plain(fmt.Sprintf(" (relctl why %s --back N):", x.About.Name)))
	}
	for _, earlier := range x.Earlier {
		text := earlier.Headline
		if earlier.Errors > 1 {
			text += fmt.Sprintf(" (%d errors in all)", earlier.Errors)
		}
		s.Hang(plain(text), plain(fmt.Sprintf("%3d  ", earlier.Back)), styled(screen.Faint, earlier.Time.In(zone).Format(time.DateTime)+"  "))
	}
}

func incident(s *screen.Screen, zone *time.Location, in control.Incident, now time.Time) {
	title, began := "What happened last", in.Time.In(zone)
	if in.Back > 0 {
		title = "What happened " + Count(in.Back, "incident") + " back"
	}
	if in.Drill {
		title += " (a drill)"
	}
	s.Hang(styled(screen.Bold, fmt.Sprintf("%s, %s ago, on %s:", title, age(now.Sub(in.Time)), began.Format("2006-01-02 (MST)"))))
	day, indent := began.Format(time.DateOnly), strings.Repeat(" ", len(stepClock))
	for _, step := range in.Steps {
		clock, at := indent, step.Time.In(zone)
		if !step.Time.IsZero() {
			if clock = at.Format(stepClock); at.Format(time.DateOnly) != day {
				day = at.Format(time.DateOnly)
				s.Line(styled(screen.Bold, "On "+day+":"))
			}
		}
		if step.Unstored {
			step.Text += " [not stored yet]"
		}
		s.Hang(styled(entryStyle(step.Kind), step.Text), styled(screen.Faint, clock))
		if len(step.Output) > 0 {
			s.Line(plain(indent + "Its last output:"))
		}
		for _, line := range step.Output {
			s.Hang(plain(line), styled(screen.Faint, indent+"  | "))
		}
		facts(s, indent, step.Facts)
		falseGuards(s, indent, "was false", step.FalseGuards)
	}
}

func facts(s *screen.Screen, indent string, facts []string) {
	for _, fact := range facts {
		s.Hang(plain(fact), plain(indent+"  - "))
	}
}

func falseGuards(s *screen.Screen, indent, verdict string, guards []supervisor.Guard) {
	for _, g := range guards {
		s.Hang(plain(fmt.Sprintf("The guard at %s:%d %s: %s", g.Rule.File, g.Rule.Line, verdict, g.Text)), plain(indent))
		facts(s, indent, g.Facts)
	}
}
