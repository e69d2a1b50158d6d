package screen

import (
	"slices"
	"strings"
)

const (
	gap = "  "
	// leastCell is the width below which a column is not shortened.
	leastCell = 8
)

// Column is one column of a table. It is left out if all its cells are empty.
type Column struct {
	Title string
	Right bool
	// Spare orders the columns that go when the screen is too narrow, highest
	// first. Those with 0 stay, and are shortened.
	Spare int
}

// Row has a cell for each column, and notes that go below it.
type Row struct {
	Cells []Span
	Notes []Span
}

// Table writes rows under their titles, within the width.
func (s *Screen) Table(columns []Column, rows []Row) {
	widths := fit(columns, rows, s.Width)
	titles := make([]Span, len(columns))
	for i, column := range columns {
		titles[i] = Span{Faint, column.Title}
	}
	for _, row := range slices.Concat([]Row{{Cells: titles}}, rows) {
		var cells []string
		for i, cell := range row.Cells {
			if widths[i] == 0 {
				continue
			}
			text := shorten(Harmless(cell.Text), widths[i])
			padding := strings.Repeat(" ", max(0, widths[i]-Width(text)))
			if text = s.paint(cell.Style, text); columns[i].Right {
				cells = append(cells, padding+text)
			} else {
				cells = append(cells, text+padding)
			}
		}
		s.write(strings.TrimRight(strings.Join(cells, gap), " ") + "\n")
		for _, note := range row.Notes {
			s.Hang(note, Span{Text: gap})
		}
	}
}

// fit gives the width of each column, or 0 if it is left out.
func fit(columns []Column, rows []Row, limit int) []int {
	widths := make([]int, len(columns))
	for _, row := range rows {
		for i, cell := range row.Cells {
			if cell.Text != "" {
				widths[i] = max(widths[i], Width(Harmless(cell.Text)), len(columns[i].Title))
			}
		}
	}
	for limit > 0 {
		total, sparest, widest := -len(gap), 0, slices.Index(widths, slices.Max(widths))
		for i, width := range widths {
			if width > 0 {
				total += width + len(gap)
				if widths[sparest] == 0 || columns[i].Spare > columns[sparest].Spare {
					sparest = i
				}
			}
		}
		switch {
		case total <= limit:
			return widths
		// One very long name must not cost all the other columns.
		case columns[sparest].Spare > 0 && widths[widest] <= limit/2:
			widths[sparest] = 0
		case widths[widest] > leastCell:
			widths[widest]--
		default:
			return widths
		}
	}
	return widths
}
