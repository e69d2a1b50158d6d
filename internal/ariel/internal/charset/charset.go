// Package charset turns a file, however an editor saved it, into UTF-8 text
// whose lines end in a line feed.
package charset

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode reads UTF-8, UTF-16 and Latin-1, with or without a byte-order mark.
func Decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return "", errors.New("the file is in UTF-32")
	}
	text := string(data)
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return "", errors.New("the file looks like UTF-16, but ends in the middle of a character")
		}
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	if strings.ContainsRune(text, 0) {
		return "", errors.New("the file is not text: it has NUL bytes")
	}
	text = strings.TrimLeft(text, "\ufeff")
	text = strings.TrimSuffix(text, "\x1a") // the end-of-file mark of DOS
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	return fromLatin1(text), nil
}

// utf16Order tells UTF-16 by its mark, or else by the zero halves of ASCII characters.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromLatin1 converts the lines that are not UTF-8. Going by lines keeps the
// rest intact when one was added from an older terminal.
func fromLatin1(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	// Windows puts curly quotes and dashes where Latin-1 has control codes.
	windows := []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")
	var out strings.Builder
	for line := range strings.Lines(text) {
		if utf8.ValidString(line) {
			out.WriteString(line)
			continue
		}
		for _, b := range []byte(line) {
			if b >= 0x80 && b < 0xa0 {
				out.WriteRune(windows[b-0x80])
			} else {
				out.WriteRune(rune(b))
			}
		}
	}
	return out.String()
}
