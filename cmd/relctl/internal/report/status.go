// Package report puts the agent's answers into words and tables.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
)

// Detail is how much a status shows.
type Detail int

const (
	// Brief counts, instead of listing, what is untroubled and beyond briefRows.
	Brief Detail = iota
	// Whole lists everything.
	Whole
	// Selected is for a status cut down to some names, and tells all about them.
	Selected
)

const briefRows = 30

func styled(style screen.Style, text string) screen.Span {
	return screen.Span{Style: style, Text: text}
}

func plain(text string) screen.Span { return screen.Span{Text: text} }

// Status writes a status, trouble first.
func Status(s *screen.Screen, status control.Status, detail Detail) {
	s.Hang(headline(status, detail))
	if status.Stale {
		Stale(s, status.Node)
	}
	problems(s, status)
	several := len(status.Nodes) > 1
	if several || slices.ContainsFunc(status.Nodes, func(n control.Node) bool { return nodeRank(n) != calm || detail == Selected }) {
		nodes(s, status, detail)
	}
	elsewhere := slices.ContainsFunc(status.Tasks, func(t control.Task) bool { return t.Node != status.Node })
	tasks(s, status, detail, several || elsewhere)
	groups(s, status, detail)
	blocks(s, status, detail)
	if len(status.Tasks) == 0 && detail != Selected {
		s.Line()
		s.Hang(plain("To have a service looked after, put a line like this in a file such as " + control.DefaultPolicyDir + "/web.ariel:"))
		s.Hang(plain(`TASK web IS UNIT "nginx.service"`), plain("  "))
		s.Hang(plain("The agent reads it at once. relctl check finds mistakes, and man ariel tells the rest."))
	}
}

// Stale warns that what a host says is old.
func Stale(s *screen.Screen, node string) {
	s.Hang(plain(node+" is out of touch with the log, so what it says of other hosts may be old; ask a voter that has a quorum"), styled(screen.Bad, "stale: "))
}

// Count gives "1 task" or "2 tasks".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func countOf[T any](all []T, counted func(T) bool) (n int) {
	for _, one := range all {
		if counted(one) {
			n++
		}
	}
	return n
}

func headline(status control.Status, detail Detail) screen.Span {
	var trouble []string
	if n := countOf(status.Problems, isTrouble); n > 0 {
		trouble = append(trouble, Count(n, "problem"))
	}
	if n := countOf(status.Nodes, func(n control.Node) bool { return nodeRank(n) == troubled }); n > 0 {
		trouble = append(trouble, fmt.Sprintf("%d of %s", n, Count(len(status.Nodes), "node")))
	}
	if n := countOf(status.Tasks, func(t control.Task) bool { return taskRank(t) == troubled }); n > 0 {
		trouble = append(trouble, fmt.Sprintf("%d of %s", n, Count(len(status.Tasks), "task")))
	}
	if n := countOf(status.Blocks, func(b control.Block) bool { return blockRank(b) == troubled }); n > 0 {
		trouble = append(trouble, fmt.Sprintf("%d of %s", n, Count(len(status.Blocks), "block")))
	}
	switch {
	case len(trouble) > 0:
		return styled(screen.Bad, "Needs attention: "+strings.Join(trouble, ", ")+".")
	case status.Stale:
		return styled(screen.Caution, "Last known: "+taskTally(status.Tasks)+".")
	case len(status.Tasks) == 0 && detail != Selected:
		return styled(screen.Bold, "ReL runs on "+status.Node+", and has no tasks yet.")
	case detail == Selected:
		return styled(screen.Good, "Selected: "+taskTally(status.Tasks)+".")
	}
	where := status.Node
	if len(status.Nodes) > 1 {
		where = Count(len(status.Nodes), "node")
	}
	return styled(screen.Good, fmt.Sprintf("All is well on %s: %s.", where, taskTally(status.Tasks)))
}

// tally gives "2 running, 1 spare", the commonest first.
func tally[T any](all []T, state func(T) string) string {
	counts := map[string]int{}
	var states []string
	for _, one := range all {
		if counts[state(one)]++; counts[state(one)] == 1 {
			states = append(states, state(one))
		}
	}
	slices.SortFunc(states, func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
	for i, name := range states {
		states[i] = fmt.Sprintf("%d %s", counts[name], name)
	}
	return strings.Join(states, ", ")
}

func taskState(t control.Task) string { return string(t.State) }

func taskTally(tasks []control.Task) string { return cmp.Or(tally(tasks, taskState), "no tasks") }

// isTrouble is false for what is worth knowing, but is as someone set it up.
func isTrouble(p control.Problem) bool {
	return p.Code != control.DriverLimited && p.Code != control.InMaintenance
}

func problems(s *screen.Screen, status control.Status) {
	for _, trouble := range []bool{true, false} {
		label := styled(screen.Caution, "note: ")
		if trouble {
			label = styled(screen.Bad, "problem: ")
		}
		for _, p := range status.Problems {
			if isTrouble(p) != trouble {
				continue
			}
			if p.Code == control.PolicyRejected {
				p.Message = "policy rejected: " + p.Message
			}
			if p.Node != "" && (p.Node != status.Node || len(status.Nodes) > 1) {
				p.Message = p.Node + ": " + p.Message
			}
			s.Hang(plain(p.Message), label)
		}
	}
}
