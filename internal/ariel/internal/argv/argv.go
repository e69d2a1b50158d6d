// Package argv splits a command line into words as systemd splits ExecStart=:
// at white space, with single and double quotes and C escapes. Nothing is expanded.
package argv

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Line is a command line, split.
type Line struct {
	Words []string
	// ShellOperator is the first unquoted word that only a shell would act on.
	ShellOperator string
}

// Split splits text. It fails if a quote is not closed.
func Split(text string) (Line, error) {
	var line Line
	for {
		if text = strings.TrimLeft(text, " \t"); text == "" {
			return line, nil
		}
		word, rest, err := firstWord(text)
		if err != nil {
			return Line{}, err
		}
		if raw := text[:len(text)-len(rest)]; line.ShellOperator == "" && isShellOperator(raw) {
			line.ShellOperator = raw
		}
		line.Words, text = append(line.Words, word), rest
	}
}

func isShellOperator(word string) bool {
	return slices.Contains([]string{"|", "||", "&", "&&", ";", "<"}, word) ||
		strings.HasPrefix(word, ">") || strings.HasPrefix(word, "2>")
}

func firstWord(text string) (word, rest string, err error) {
	var out strings.Builder
	var quote byte
	for text != "" {
		c := text[0]
		switch {
		case c == '\\':
			var value string
			value, text = unescape(text)
			out.WriteString(value)
			continue
		case quote == 0 && (c == ' ' || c == '\t'):
			return out.String(), text, nil
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		default:
			out.WriteByte(c)
		}
		text = text[1:]
	}
	if quote != 0 {
		return "", "", fmt.Errorf("the command has a %c that is not closed", quote)
	}
	return out.String(), "", nil
}

// unescape reads the escape that text starts with. One that is unknown stays as it is.
func unescape(text string) (value, rest string) {
	if len(text) < 2 {
		return text, ""
	}
	switch text[1] {
	case 's':
		return " ", text[2:]
	case '"', '\'', ';':
		return text[1:2], text[2:]
	}
	r, multibyte, rest, err := strconv.UnquoteChar(text, 0)
	switch {
	case err != nil:
		return text[:2], text[2:]
	case multibyte:
		return string(r), rest
	}
	return string([]byte{byte(r & 0xff)}), rest
}
