package supervisor

import (
	"strings"
	"time"
)

// Bounds on the output that is kept with an error.
const (
	MaxOutputLines = 10
	maxOutputLine  = 200
)

// LastOutput is what a task had written when it had an error.
type LastOutput struct {
	Task string `json:"task"`
	// Error is the time of that error, and Cause its chain. Cause is zero if the
	// host was on its own, since the log then gives the error another number.
	Error time.Time `json:"error"`
	Cause uint64    `json:"cause,omitempty"`
	Lines []string  `json:"lines"`
}

// OutputLines cuts output down to what a LastOutput may hold.
func OutputLines(output string) []string {
	output = strings.TrimRight(strings.ReplaceAll(output, "\r\n", "\n"), " \n")
	if output == "" {
		return nil
	}
	lines := strings.Split(output, "\n")
	lines = lines[max(0, len(lines)-MaxOutputLines):]
	for i, line := range lines {
		if len(line) > maxOutputLine {
			line = line[:maxOutputLine-len("…")] + "…"
		}
		lines[i] = strings.ToValidUTF8(line, "?")
	}
	return lines
}

func (o LastOutput) apply(t *turn) {
	task, lines := t.ownTask(o.Task), OutputLines(strings.Join(o.Lines, "\n"))
	if task == nil || len(lines) == 0 {
		return
	}
	if task.Health.Last.Time.Equal(o.Error) {
		o.Cause = task.Health.Last.Cause
	}
	if o.Cause != 0 && o.Cause < t.Events {
		entry := t.note(EntryOutput, taskEntity(task.Name), "its last output before the error: "+lines[len(lines)-1])
		entry.Cause, entry.Output = o.Cause, lines
	}
}
