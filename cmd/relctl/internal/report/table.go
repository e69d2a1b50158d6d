package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"rel/cmd/relctl/internal/screen"
)

// rank orders rows: the lower, the sooner an operator should see it.
type rank int

const (
	troubled rank = iota
	notable
	calm
	resting
)

// list writes a table in the order of rank.
func list[T any](s *screen.Screen, detail Detail, columns []screen.Column, all []T, rankOf func(T) rank, state func(T) string, row func(T) screen.Row) {
	if len(all) == 0 {
		return
	}
	all = slices.Clone(all)
	slices.SortStableFunc(all, func(a, b T) int { return cmp.Compare(rankOf(a), rankOf(b)) })
	shown := len(all)
	if detail == Brief && shown > briefRows {
		shown = min(countOf(all, func(one T) bool { return rankOf(one) < calm }), briefRows)
	}
	var rows []screen.Row
	for _, one := range all[:shown] {
		rows = append(rows, row(one))
	}
	s.Line()
	left := Count(len(all), strings.ToLower(columns[0].Title))
	if shown > 0 {
		s.Table(columns, rows)
		left = fmt.Sprintf("And %d more", len(all)-shown)
	}
	if shown < len(all) {
		s.Hang(plain(fmt.Sprintf("%s: %s. --all lists them.", left, tally(all[shown:], state))))
	}
}

func commonNotes(reason string, maintenance bool) (notes []screen.Span) {
	if reason != "" {
		notes = append(notes, plain(reason))
	}
	if maintenance {
		notes = append(notes, styled(screen.Caution, "in maintenance"))
	}
	return notes
}

// number leaves a zero out, so that a column of them disappears.
func number(n int) screen.Span {
	if n == 0 {
		return screen.Span{}
	}
	return plain(strconv.Itoa(n))
}

func score(alpha, threshold float64) screen.Span {
	text := fmt.Sprintf("%.1f/%g", alpha, threshold)
	switch {
	case alpha >= threshold && alpha > 0:
		return styled(screen.Bad, text)
	case alpha < 0.05:
		return screen.Span{}
	}
	return plain(text)
}

// age gives a duration in its two largest units.
func age(d time.Duration) string {
	const day = 24 * time.Hour
	switch d = max(d, 0); {
	case d < time.Minute:
		return fmt.Sprintf("%ds", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	case d < day:
		return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
}
