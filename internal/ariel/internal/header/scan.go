package header

import (
	"iter"
	"slices"
	"strings"
)

// logicalLines yields each line with the number that it starts on, with
// continuations joined and comments replaced by a space.
func logicalLines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		var line strings.Builder
		start, number := 1, 1
		for text != "" {
			piece, kept := nextPiece(text)
			text = text[len(piece):]
			number += strings.Count(piece, "\n")
			if piece != "\n" {
				line.WriteString(kept)
				continue
			}
			if !yield(start, line.String()) {
				return
			}
			line.Reset()
			start = number
		}
		yield(start, line.String())
	}
}

// nextPiece returns the comment, literal, continuation or byte that text starts with, and what stands for it.
func nextPiece(text string) (piece, kept string) {
	switch {
	case strings.HasPrefix(text, "\\\n"):
		return text[:2], ""
	case strings.HasPrefix(text, "/*"):
		if end := strings.Index(text[2:], "*/"); end >= 0 {
			return text[:end+4], " "
		}
		return text, " "
	case strings.HasPrefix(text, "//"):
		return text[:spanUntil(text, '\n')], " "
	case text[0] == '"' || text[0] == '\'':
		piece = text[:spanUntil(text, text[0])]
		return piece, piece
	}
	return text[:1], text[:1]
}

// spanUntil measures text up to the end of its line or through an unescaped closer.
func spanUntil(text string, closer byte) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '\n':
			return i
		case closer:
			return i + 1
		}
	}
	return len(text)
}

func cutIdentifier(text string) (identifier, rest string) {
	rest = strings.TrimLeft(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")
	return text[:len(text)-len(rest)], rest
}

func tokenize(text string) []string {
	pairs := []string{"<<", ">>", "<=", ">=", "==", "!=", "&&", "||"}
	var tokens []string
	for {
		if text = strings.TrimSpace(text); text == "" {
			return tokens
		}
		token, _ := cutIdentifier(text)
		switch {
		case token != "":
		case text[0] == '\'' || text[0] == '"':
			token = text[:spanUntil(text, text[0])]
		case len(text) > 1 && slices.Contains(pairs, text[:2]):
			token = text[:2]
		default:
			token = text[:1]
		}
		tokens, text = append(tokens, token), text[len(token):]
	}
}
