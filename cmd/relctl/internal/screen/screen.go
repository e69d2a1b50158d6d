// Package screen lays text out for a terminal or a pipe, and keeps other
// people's text from acting on the terminal.
package screen

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"
)

// Style is a way to show text where there is colour.
type Style string

// The styles.
const (
	Plain   Style = ""
	Bold    Style = "1"
	Faint   Style = "2"
	Bad     Style = "31"
	Good    Style = "32"
	Caution Style = "33"
)

// Screen is a place to write. Its methods make all text harmless; Out does not.
type Screen struct {
	Out io.Writer
	// Width and Height are 0 where there is no limit.
	Width, Height int
	Terminal      bool
	// Capable is a terminal that understands escape sequences.
	Capable bool
	Colour  bool

	err error
}

// New looks at what out is, and at its present size.
func New(out io.Writer, getenv func(string) string) *Screen {
	s := &Screen{Out: out}
	file, ok := out.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return s
	}
	s.Terminal, s.Capable = true, getenv("TERM") != "dumb"
	s.Colour = s.Capable && getenv("NO_COLOR") == ""
	// A serial console does not know its size.
	if s.Width, s.Height, _ = term.GetSize(int(file.Fd())); s.Width <= 0 {
		if s.Width, _ = strconv.Atoi(getenv("COLUMNS")); s.Width <= 0 {
			s.Width = 80
		}
	}
	return s
}

// Err is the first error in writing.
func (s *Screen) Err() error { return s.err }

func (s *Screen) write(text string) {
	if s.err == nil {
		_, s.err = io.WriteString(s.Out, text)
	}
}

func (s *Screen) paint(style Style, text string) string {
	if !s.Colour || style == Plain || text == "" {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + "\x1b[0m"
}

// Span is text in one style.
type Span struct {
	Style Style
	Text  string
}

func (s *Screen) join(spans []Span) (painted string, width int) {
	for _, span := range spans {
		text := Harmless(span.Text)
		painted, width = painted+s.paint(span.Style, text), width+Width(text)
	}
	return painted, width
}

// Line writes one line, however long. Without spans it is empty.
func (s *Screen) Line(spans ...Span) {
	line, _ := s.join(spans)
	s.write(line + "\n")
}

// Linef writes one plain line, however long.
func (s *Screen) Linef(format string, args ...any) { s.Line(Span{Text: fmt.Sprintf(format, args...)}) }

// Lines writes text that has line ends of its own.
func (s *Screen) Lines(text string) {
	for line := range strings.Lines(text) {
		s.Line(Span{Text: strings.TrimSuffix(line, "\n")})
	}
}

// leastText is the narrowest column that text is wrapped into.
const leastText = 28

// Hang writes text after a prefix, wrapped to the width and aligned with itself
// if that leaves it room enough.
func (s *Screen) Hang(text Span, prefix ...Span) {
	line, indent := s.join(prefix)
	harmless := Harmless(text.Text)
	if s.Width == 0 || indent+Width(harmless) <= s.Width {
		s.write(line + s.paint(text.Style, harmless) + "\n")
		return
	}
	if s.Width-indent < leastText && indent > 4 {
		if strings.TrimSpace(line) != "" {
			s.write(strings.TrimRight(line, " ") + "\n")
		}
		line, indent = "    ", 4
	}
	for _, part := range wrap(harmless, s.Width-indent) {
		s.write(line + s.paint(text.Style, part) + "\n")
		line = strings.Repeat(" ", indent)
	}
}
