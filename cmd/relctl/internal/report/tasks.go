package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

func taskRank(t control.Task) rank {
	switch {
	// A task that a rule has given up on is merely stopped, but someone should look.
	case t.Troubled(), t.Alpha > 0 && t.Alpha >= t.Threshold:
		return troubled
	case len(t.Warnings) > 0, t.Maintenance, t.Alpha >= 1,
		t.State == supervisor.TaskStarting, t.State == supervisor.TaskStopping, t.State == supervisor.TaskStopped:
		return notable
	case t.State != supervisor.TaskRunning:
		return resting
	}
	return calm
}

func taskStyle(t control.Task) screen.Style {
	switch {
	case t.Troubled():
		return screen.Bad
	case t.State == supervisor.TaskRunning:
		return screen.Good
	}
	return screen.Plain
}

func tasks(s *screen.Screen, status control.Status, detail Detail, withNodes bool) {
	columns := []screen.Column{
		{Title: "TASK"}, {Title: "NODE", Spare: 1}, {Title: "STATE"}, {Title: "PID", Right: true, Spare: 5}, {Title: "UP", Right: true, Spare: 3},
		{Title: "RESTARTS", Right: true, Spare: 2}, {Title: "ERRORS", Right: true, Spare: 6}, {Title: "ALPHA", Right: true, Spare: 4},
	}
	list(s, detail, columns, status.Tasks, taskRank, taskState, func(t control.Task) screen.Row {
		var node, up string
		if withNodes {
			node = t.Node
		}
		if t.PID != 0 && !t.Since.IsZero() && t.State != supervisor.TaskUnknown {
			up = age(status.Time.Sub(t.Since))
		}
		return screen.Row{
			Cells: []screen.Span{
				plain(t.Name), plain(node), styled(taskStyle(t), string(t.State)), number(t.PID), plain(up),
				number(t.Restarts), number(t.Errors), score(t.Alpha, t.Threshold),
			},
			Notes: taskNotes(t, status.Time, detail == Selected),
		}
	})
}

func taskNotes(t control.Task, now time.Time, all bool) []screen.Span {
	notes := commonNotes(t.Reason, t.Maintenance)
	for _, warning := range t.Warnings {
		notes = append(notes, styled(screen.Caution, "warning: "+warning))
	}
	add := func(wanted bool, text string) {
		if wanted {
			notes = append(notes, styled(screen.Faint, text))
		}
	}
	// While the score still shows an error that is over, say what it was.
	if e := t.LastError; e != nil {
		add(all || t.Reason == "" && t.Alpha >= 0.5, fmt.Sprintf("last error %s ago: %s", age(now.Sub(e.Time)), describeError(e)))
	}
	add(t.Text != "" && (all || t.State != supervisor.TaskRunning), "it says: "+t.Text)
	add(all && t.Unit != "", "unit "+t.Unit)
	add(all && t.PerRequest, "run for each request")
	add(all && t.Phase != 0, fmt.Sprintf("phase %d", t.Phase))
	add(all && t.Messages > 0, Count(t.Messages, "unread message"))
	return notes
}

// groups lists the exclusive ones. The others have no state of their own.
func groups(s *screen.Screen, status control.Status, detail Detail) {
	byName := map[string]control.Task{}
	for _, t := range status.Tasks {
		byName[t.Name] = t
	}
	exclusive := slices.DeleteFunc(slices.Clone(status.Groups), func(g control.Group) bool { return !g.Exclusive })
	rankOf := func(g control.Group) rank {
		if holder, held := byName[g.Holder]; held {
			return taskRank(holder)
		}
		return notable
	}
	state := func(g control.Group) string { return cmp.Or(string(byName[g.Holder].State), "idle") }
	columns := []screen.Column{{Title: "GROUP"}, {Title: "HOLDER"}, {Title: "NODE", Spare: 1}, {Title: "STATE", Spare: 2}, {Title: "ADDRESS"}}
	list(s, detail, columns, exclusive, rankOf, state, func(g control.Group) screen.Row {
		holder := byName[g.Holder]
		return screen.Row{Cells: []screen.Span{
			plain(g.Name), plain(cmp.Or(g.Holder, "none")), plain(holder.Node), styled(taskStyle(holder), state(g)), plain(g.Address),
		}}
	})
}

// describeError says that a task's own type of error is one, since it is a bare number.
func describeError(e *control.Error) string {
	text := strings.TrimSuffix(e.Type+": "+e.Detail, ": ")
	if _, err := strconv.Atoi(e.Type); err == nil {
		return "type " + text
	}
	return text
}
