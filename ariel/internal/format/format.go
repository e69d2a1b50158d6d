// Package format lays a policy out in the standard way.
//
// It works on tokens, with the notes that the parser left on them, and never
// joins or splits a line. So comments stay where they were, and the program
// cannot change.
package format

import (
	"slices"
	"strings"
	"unicode/utf8"

	"rel/ariel/internal/syntax"
)

const indentation = "    "

// line is one line of output. Either its code or its comment may be empty.
type line struct {
	// number and column are where it started in the source.
	number, column int
	indent         int
	code, comment  string
}

// File formats a file that has no syntax errors.
func File(file *syntax.File) []byte {
	lines := withComments(codeLines(file), file.Comments)
	var out strings.Builder
	width := 0
	for i, l := range lines {
		if i > 0 && l.number > lines[i-1].number+1 {
			out.WriteByte('\n')
		}
		text := strings.Repeat(indentation, l.indent) + l.code
		if l.hasTrailingComment() {
			if i == 0 || !inOneRun(lines[i-1], l) {
				width = runWidth(lines[i:])
			}
			text += strings.Repeat(" ", width-l.width()+2)
		}
		out.WriteString(text + l.comment + "\n")
	}
	return []byte(out.String())
}

func (l line) width() int { return l.indent*len(indentation) + utf8.RuneCountInString(l.code) }

func (l line) hasTrailingComment() bool { return l.code != "" && l.comment != "" }

// inOneRun reports whether two lines' trailing comments are aligned with each other.
func inOneRun(a, b line) bool {
	return a.hasTrailingComment() && b.hasTrailingComment() && b.number == a.number+1
}

func runWidth(lines []line) int {
	width := lines[0].width()
	for i := 1; i < len(lines) && inOneRun(lines[i-1], lines[i]); i++ {
		width = max(width, lines[i].width())
	}
	return width
}

func codeLines(file *syntax.File) []line {
	tokens := slices.DeleteFunc(slices.Clone(file.Tokens), func(t syntax.Token) bool {
		return t.Kind == syntax.Newline || t.Kind == syntax.EOF
	})
	var lines []line
	for start := 0; start < len(tokens); {
		first := tokens[start]
		var code strings.Builder
		end := start
		for ; end < len(tokens) && tokens[end].Line == first.Line; end++ {
			if end > start && wantsSpace(file, tokens[end-1], tokens[end]) {
				code.WriteByte(' ')
			}
			if text := file.Spelling(tokens[end]); tokens[end].Keyword {
				code.WriteString(strings.ToUpper(text))
			} else {
				code.WriteString(text)
			}
		}
		lines = append(lines, line{number: first.Line, column: first.Column, indent: int(first.Indent), code: code.String()})
		start = end
	}
	return lines
}

func wantsSpace(file *syntax.File, left, right syntax.Token) bool {
	switch before, after := file.Spelling(left), file.Spelling(right); {
	case after == "," || after == ";" || after == ")" || before == "(":
		return false
	case before == "," || before == ";" || left.Spaced || right.Spaced:
		return true
	}
	return left.End != right.Start
}

// withComments merges the comments in. One on a line of its own is indented
// like the code after it, unless it is the last thing inside a block.
func withComments(code []line, comments []syntax.Comment) []line {
	var lines []line
	for _, comment := range comments {
		for len(code) > 0 && code[0].number <= comment.Line {
			lines, code = append(lines, code[0]), code[1:]
		}
		if last := len(lines) - 1; last >= 0 && lines[last].number == comment.Line {
			lines[last].comment = comment.Text
			continue
		}
		own := line{number: comment.Line, comment: comment.Text}
		if len(code) > 0 {
			own.indent = code[0].indent
			if comment.Column > code[0].column && closes(code[0]) {
				own.indent++
			}
		}
		lines = append(lines, own)
	}
	return append(lines, code...)
}

func closes(l line) bool {
	return slices.ContainsFunc([]string{"FI", "ELSE", "ELIF", "END"}, func(closer string) bool { return strings.HasPrefix(l.code, closer) })
}
