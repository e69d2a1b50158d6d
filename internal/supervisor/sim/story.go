package sim

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// step is a statement that has run, and its place in the history.
type step struct {
	at      time.Duration
	entries int
	text    string
}

// A story shows the end of the history, and of each statement's consequences
// the first and the last.
const (
	storyLines = 60
	storyEdge  = 10
)

// story tells what led up to a statement's failure. Of a long history it
// leaves out the tasks that no statement, rule or error has singled out.
func (s *session) story(failed statement) []string {
	if s.World == nil {
		return nil
	}
	notable := map[string]bool{"": true, strings.ToLower(failed.args.taskName.text): true}
	for _, e := range s.History {
		if e.Kind != supervisor.EntryStarted && e.Kind != supervisor.EntryReady && e.Kind != supervisor.EntryNode {
			notable[strings.ToLower(e.About.Name)] = true
		}
	}
	var lines []string
	steps := append([]step{{text: "the tasks start"}}, s.steps...)
	for i, st := range steps {
		end := len(s.History)
		if i+1 < len(steps) {
			end = steps[i+1].entries
		}
		var events []string
		for _, e := range s.History[st.entries:end] {
			if i > 0 || notable[strings.ToLower(e.About.Name)] && e.Kind != supervisor.EntryNode && e.Kind != supervisor.EntryPolicy {
				events = append(events, fmt.Sprintf("%10s    %s", clock(world.Elapsed(e)), tell(e)))
			}
		}
		if hidden := len(events) - 2*storyEdge; hidden > 1 {
			events = slices.Replace(events, storyEdge, storyEdge+hidden, fmt.Sprintf("%10s    (%d more)", "", hidden))
		}
		lines = append(append(lines, fmt.Sprintf("%10s  > %s", clock(st.at), st.text)), events...)
	}
	if hidden := len(lines) - storyLines; hidden > 1 {
		lines = slices.Replace(lines, 0, hidden, fmt.Sprintf("%10s    (%d earlier)", "", hidden))
	}
	return lines
}

func clock(d time.Duration) string { return d.Round(time.Millisecond).String() }

// sentence is an entry as `relctl events` words it.
func sentence(e supervisor.Entry) string {
	if e.About.Name == "" {
		return e.Text
	}
	return e.About.Name + ": " + e.Text
}

func tell(e supervisor.Entry) string {
	if e.Rule.Line == 0 {
		return sentence(e)
	}
	return fmt.Sprintf("%s (%s:%d)", sentence(e), filepath.Base(e.Rule.File), e.Rule.Line)
}
