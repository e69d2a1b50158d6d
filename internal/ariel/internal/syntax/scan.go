package syntax

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/valid"
)

// curlyQuotes are the quotes that word processors put in place of straight ones.
const curlyQuotes = "“”„‟‘’‚‛«»"

const typicalTokenBytes = 4

type scanner struct {
	file         *File
	report       *diag.Reporter
	offset       int
	line, column int
}

// scan fills in the file's tokens and comments. The last token is EOF.
func scan(file *File, report *diag.Reporter) {
	file.Tokens = make([]Token, 0, len(file.Text)/typicalTokenBytes)
	s := scanner{file: file, report: report, line: 1, column: 1}
	for s.offset < len(file.Text) && !report.Saturated() {
		s.next(file.Text[s.offset:])
	}
	s.emit(EOF, 0)
	markWords(file)
}

func (s *scanner) next(rest string) {
	r, size := utf8.DecodeRuneInString(rest)
	switch {
	case r == '\n':
		if s.lineIsComplete() {
			s.emit(Newline, 1)
		} else {
			s.offset++
		}
		s.line, s.column = s.line+1, 1
	case unicode.IsSpace(r) || r == '\ufeff':
		s.skip(size)
	case r == '#':
		text := firstLine(rest)
		s.file.Comments = append(s.file.Comments, Comment{s.line, s.column, strings.TrimRightFunc(text, unicode.IsSpace)})
		s.skip(len(text))
	case r == '"':
		s.quoted(rest)
	case r == '{':
		s.constant(rest)
	case isDigit(r):
		s.emit(Digits, digitsLength(rest))
	case r == '_' || unicode.IsLetter(r):
		s.emit(Letters, lettersLength(rest))
	case len(rest) > 1 && slices.Contains([]string{"==", "!=", "<=", ">=", "&&", "||"}, rest[:2]):
		s.emit(Symbol, 2)
	case strings.ContainsRune("[](),;=<>!+-*/.@~$%", r):
		s.emit(Symbol, 1)
	default:
		s.stray(r, rest)
	}
}

// lineIsComplete reports whether a line break here ends a statement.
func (s *scanner) lineIsComplete() bool {
	if len(s.file.Tokens) == 0 {
		return false
	}
	last := s.file.Tokens[len(s.file.Tokens)-1]
	return last.Kind != Newline && s.file.Spelling(last) != ","
}

func (s *scanner) skip(length int) {
	s.column += utf8.RuneCountInString(s.file.Text[s.offset : s.offset+length])
	s.offset += length
}

func (s *scanner) emit(kind TokenKind, length int) {
	s.file.Tokens = append(s.file.Tokens, Token{Kind: kind, Start: s.offset, End: s.offset + length, Line: s.line, Column: s.column})
	s.skip(length)
}

// reject reports an error here, and gives up on the next length bytes.
func (s *scanner) reject(length int, message, suggestion string) {
	s.report.Error(Pos{File: s.file.Name, Line: s.line, Column: s.column}, message, suggestion)
	s.emit(Invalid, length)
}

func (s *scanner) quoted(rest string) {
	for i := 1; i < len(rest) && rest[i] != '\n'; i++ {
		switch {
		case rest[i] == '\\' && i+1 < len(rest) && rest[i+1] != '\n':
			i++
		case rest[i] == '"' && i > valid.MaxStringBytes+1:
			s.reject(i+1, fmt.Sprintf("a string has at most %d bytes", valid.MaxStringBytes), "")
			return
		case rest[i] == '"':
			s.emit(Quoted, i+1)
			return
		}
	}
	line := firstLine(rest)
	if at := strings.LastIndexAny(line, curlyQuotes); at >= 0 {
		s.skip(at)
		r, _ := utf8.DecodeRuneInString(line[at:])
		s.stray(r, line[at:])
		return
	}
	s.reject(len(line), "this string is not closed", `end it with " on the same line`)
}

func (s *scanner) constant(rest string) {
	end := strings.IndexAny(rest, "}\n")
	if end < 0 || rest[end] != '}' {
		s.reject(len(firstLine(rest)), "this { is not closed", "write a constant as {NAME}")
		return
	}
	s.emit(Constant, end+1)
}

func (s *scanner) stray(r rune, rest string) {
	message, suggestion := fmt.Sprintf("unexpected character %#U", r), ""
	switch {
	case strings.ContainsRune(curlyQuotes, r):
		message, suggestion = fmt.Sprintf("curly quote %c (%U)", r, r), `write a straight quote: "`
	case r == '\'' || r == '`':
		suggestion = `write strings in double quotes: "text"`
	case r == '&' || r == '|':
		suggestion = "write AND or OR"
	case r == '\\':
		suggestion = "to continue a line, end it with a comma"
	case unicode.Is(unicode.Pd, r) || r == '−':
		suggestion = "write a plain hyphen: -"
	}
	s.reject(len(firstLine(rest)), message, suggestion)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }

func digitsLength(text string) int {
	if len(text) > 2 && strings.EqualFold(text[:2], "0x") {
		if rest := strings.TrimLeft(text[2:], "0123456789abcdefABCDEF"); len(rest) < len(text)-2 {
			return len(text) - len(rest)
		}
	}
	return len(text) - len(strings.TrimLeftFunc(text, isDigit))
}

func lettersLength(text string) int {
	rest := text
	if len(text) >= 3 && strings.EqualFold(text[:3], "I'M") {
		rest = text[3:]
	}
	rest = strings.TrimLeftFunc(rest, func(r rune) bool {
		return r == '_' || isDigit(r) || unicode.IsLetter(r) || unicode.IsMark(r)
	})
	return len(text) - len(rest)
}

// markWords finds the words: letters and digits, joined by nothing, hyphens or dots.
func markWords(file *File) {
	end := 0
	for i, token := range slices.Backward(file.Tokens) {
		if token.Kind == EOF || file.Tokens[i+1].Start != token.End {
			end = 0
		}
		switch spelling := file.Spelling(token); {
		case token.Kind == Letters || token.Kind == Digits:
			end = max(end, i+1)
			file.Tokens[i].wordEnd = end
		case spelling != "-" && spelling != ".":
			end = 0
		}
	}
}
