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

	"rel/internal/ariel/internal/syntax"
)

const (
	indentation = "    "
	// maxColumn keeps one long line from pushing its neighbours far out.
	maxColumn = 80
)

// line is one line of output. Either its code or its comment may be empty.
type line struct {
	// number and column are where it started in the source.
	number, column int
	indent         int
	// A declaration is cut before its IS into code and predicate, so that those of a run line up.
	code, predicate string
	comment         string
}

// File formats a file that has no syntax errors.
func File(file *syntax.File) []byte {
	lines := withComments(codeLines(file), file.Comments)
	align(lines, 1, func(l *line) *string { return &l.predicate })
	align(lines, 2, func(l *line) *string { return &l.comment })
	var out strings.Builder
	for i, l := range lines {
		if i > 0 && l.number > lines[i-1].number+1 {
			out.WriteByte('\n')
		}
		out.WriteString(strings.Repeat(indentation, l.indent) + l.code + l.comment + "\n")
	}
	return []byte(out.String())
}

// align moves a part of each line to the end of its code, in one column for each run of adjacent lines that have the part.
func align(lines []line, gap int, part func(*line) *string) {
	has := func(i int) bool { return lines[i].code != "" && *part(&lines[i]) != "" }
	for start := 0; start < len(lines); start++ {
		if !has(start) {
			continue
		}
		end, column := start+1, lines[start].width()
		for ; end < len(lines) && has(end) && lines[end].number == lines[end-1].number+1; end++ {
			if width := lines[end].width(); width <= maxColumn {
				column = max(column, width)
			}
		}
		for ; start < end; start++ {
			l := &lines[start]
			l.code += strings.Repeat(" ", gap+max(0, min(column, maxColumn)-l.width())) + *part(l)
			*part(l) = ""
		}
		start--
	}
}

func (l line) width() int { return l.indent*len(indentation) + utf8.RuneCountInString(l.code) }

func codeLines(file *syntax.File) []line {
	tokens := slices.DeleteFunc(slices.Clone(file.Tokens), func(t syntax.Token) bool {
		return t.Kind == syntax.Newline || t.Kind == syntax.EOF
	})
	var lines []line
	for len(tokens) > 0 {
		first := tokens[0]
		end := slices.IndexFunc(tokens, func(t syntax.Token) bool { return t.Line != first.Line })
		if end < 0 {
			end = len(tokens)
		}
		cut := slices.IndexFunc(tokens[:end], func(t syntax.Token) bool { return t.Keyword && spell(file, t) == "IS" })
		if cut <= 0 || !slices.Contains([]string{"TASK", "GROUP", "LOGICAL", "FUNCTION"}, spell(file, first)) {
			cut = end
		}
		lines = append(lines, line{
			number: first.Line, column: first.Column, indent: int(first.Indent),
			code: join(file, tokens[:cut]), predicate: join(file, tokens[cut:end]),
		})
		tokens = tokens[end:]
	}
	return lines
}

func spell(file *syntax.File, token syntax.Token) string {
	if token.Keyword {
		return strings.ToUpper(file.Spelling(token))
	}
	return file.Spelling(token)
}

func join(file *syntax.File, tokens []syntax.Token) string {
	var text strings.Builder
	for i, token := range tokens {
		if i > 0 && wantsSpace(file, tokens[i-1], token) {
			text.WriteByte(' ')
		}
		text.WriteString(spell(file, token))
	}
	return text.String()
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
