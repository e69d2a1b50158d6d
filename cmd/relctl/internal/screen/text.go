package screen

import (
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rivo/uniseg"
)

// Harmless gives text as one line that a terminal only shows: control
// characters, direction overrides and invalid bytes are spelled out.
func Harmless(text string) string { return escape(strings.ReplaceAll(text, "\t", " "), "") }

func escape(text, kept string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&out, `\x%02x`, text[0])
		case !acts(r) || strings.ContainsRune(kept, r):
			out.WriteString(text[:size])
		case r == '\n':
			out.WriteString(`\n`)
		case r < utf8.RuneSelf:
			fmt.Fprintf(&out, `\x%02x`, r)
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
		text = text[size:]
	}
	return out.String()
}

func acts(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// HarmlessJSON escapes the characters that JSON lets through and a terminal
// may act on. The document means the same.
func HarmlessJSON(document []byte) []byte {
	out := make([]byte, 0, len(document))
	for _, r := range string(document) {
		if r != '\n' && acts(r) {
			out = fmt.Appendf(out, `\u%04x`, r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}

// Filter makes a stream harmless, keeping its line ends and tabs.
type Filter struct {
	Out io.Writer
	// held is the start of a character, or of a CRLF, that the next write may complete.
	held string
}

func (f *Filter) Write(data []byte) (int, error) {
	text := f.held + string(data)
	end := len(strings.TrimSuffix(text, "\r"))
	for i := max(0, len(text)-utf8.UTFMax+1); i < end; i++ {
		if !utf8.FullRuneInString(text[i:]) {
			end = i
		}
	}
	text, f.held = text[:end], text[end:]
	_, err := io.WriteString(f.Out, escape(strings.ReplaceAll(text, "\r\n", "\n"), "\n\t"))
	return len(data), err
}

// Flush writes what is held back at the end of the stream.
func (f *Filter) Flush() error {
	_, err := io.WriteString(f.Out, escape(f.held, ""))
	f.held = ""
	return err
}

// Width counts the columns that harmless text takes.
func Width(text string) int { return uniseg.StringWidth(text) }

// cut splits text after at most width columns, but after one character at least.
func cut(text string, width int) (head, rest string) {
	rest = text
	for used := 0; rest != ""; {
		_, next, columns, _ := uniseg.FirstGraphemeClusterInString(rest, -1)
		if used += columns; used > width && len(rest) < len(text) {
			break
		}
		rest = next
	}
	return text[:len(text)-len(rest)], rest
}

// wrap breaks harmless text into lines, between words where it can.
func wrap(text string, width int) []string {
	var lines []string
	for {
		line, rest := cut(text, width)
		if rest == "" {
			return append(lines, line)
		}
		if space := strings.LastIndexByte(line, ' '); rest[0] != ' ' && space > 0 {
			line, rest = text[:space], text[space:]
		}
		lines = append(lines, strings.TrimRight(line, " "))
		if text = strings.TrimLeft(rest, " "); text == "" {
			return lines
		}
	}
}

// shorten takes out the middle, as names tend to differ at their ends.
func shorten(text string, width int) string {
	if Width(text) <= width {
		return text
	}
	head, tail := cut(text, width/2)
	for tail != "" && Width(head)+1+Width(tail) > width {
		_, tail = cut(tail, 1)
	}
	return head + "…" + tail
}
