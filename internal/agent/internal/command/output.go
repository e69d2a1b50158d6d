package command

import (
	"strings"
	"unicode"
)

const excerptBytes = 300

// head keeps the start of a stream and discards the rest, so that a talkative
// command neither blocks nor fails.
type head struct {
	limit     int
	data      []byte
	truncated bool
}

func (h *head) Write(p []byte) (int, error) {
	kept := min(len(p), h.limit-len(h.data))
	h.data = append(h.data, p[:kept]...)
	h.truncated = h.truncated || kept < len(p)
	return len(p), nil
}

// Excerpt turns the start of a program's output into one short line that is
// safe to print.
func Excerpt(output []byte) string {
	words := strings.FieldsFunc(strings.ToValidUTF8(string(output), "?"), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	line := strings.Join(words, " ")
	if len(line) > excerptBytes {
		return strings.ToValidUTF8(line[:excerptBytes], "") + "..."
	}
	return line
}
