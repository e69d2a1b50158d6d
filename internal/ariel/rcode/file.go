package rcode

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// An r-code file is the magic, the version (16 bits, big-endian), the CRC-32 of
// the rest (32 bits, big-endian), and then the program as deflated JSON.
const (
	magic       = "\x89RCODE\r\n"
	version     = 1
	headerBytes = len(magic) + 2 + 4

	maxFileBytes = 4 << 20
	maxJSONBytes = 64 << 20
	// maxJSONValues bounds memory, since the three bytes "{}," decode to a whole struct.
	maxJSONValues = 1 << 20
)

var errTooLarge = errors.New("the program is too large for an r-code file")

// IsCompiled reports whether data starts like an r-code file.
func IsCompiled(data []byte) bool { return bytes.HasPrefix(data, []byte(magic[:6])) }

// Encode verifies a program and returns it as an r-code file. The same program gives the same bytes.
func Encode(p *Program) ([]byte, error) {
	if err := p.Verify(); err != nil {
		return nil, err
	}
	text, err := json.Marshal(p)
	if err != nil {
		return nil, fmt.Errorf("cannot encode r-code: %w", err)
	}
	if tooLarge(text) {
		return nil, errTooLarge
	}
	return seal(text)
}

func tooLarge(text []byte) bool {
	return len(text) > maxJSONBytes || countElements(text) > maxJSONValues
}

// countElements counts the elements of all arrays in JSON text.
func countElements(text []byte) int {
	var open []byte
	count, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '[' || c == '{':
			open = append(open, c)
		case len(open) == 0:
		case c == ']' || c == '}':
			open = open[:len(open)-1]
		case c == ',' && open[len(open)-1] == '[':
			count++
		}
	}
	return count
}

func seal(text []byte) ([]byte, error) {
	var body bytes.Buffer
	writer, err := flate.NewWriter(&body, flate.DefaultCompression)
	if err == nil {
		_, err = writer.Write(text)
		err = errors.Join(err, writer.Close())
	}
	if err != nil {
		return nil, fmt.Errorf("cannot compress r-code: %w", err)
	}
	if headerBytes+body.Len() > maxFileBytes {
		return nil, errTooLarge
	}
	file := binary.BigEndian.AppendUint16([]byte(magic), version)
	file = binary.BigEndian.AppendUint32(file, crc32.ChecksumIEEE(body.Bytes()))
	return append(file, body.Bytes()...), nil
}

// Decode reads an r-code file and verifies its program.
func Decode(data []byte) (*Program, error) {
	text, err := unseal(data)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	program := new(Program)
	if err := decoder.Decode(program); err != nil {
		return nil, damaged(fmt.Sprintf("%q", err))
	}
	if decoder.InputOffset() != int64(len(text)) {
		return nil, damaged("something follows the program")
	}
	if err := program.Verify(); err != nil {
		return nil, err
	}
	return program, nil
}

func unseal(data []byte) ([]byte, error) {
	switch {
	case !IsCompiled(data):
		return nil, errors.New("this is not an r-code file; make one with art")
	case len(data) > maxFileBytes:
		return nil, errTooLarge
	case len(data) < headerBytes:
		return nil, damaged("it is cut short")
	case !bytes.HasPrefix(data, []byte(magic)):
		return nil, damaged("its line ends were converted")
	}
	if found := binary.BigEndian.Uint16(data[len(magic):]); found != version {
		return nil, fmt.Errorf("the r-code file has version %d, and this release reads version %d; upgrade ReL, or compile the policy again with its art", found, version)
	}
	body := data[headerBytes:]
	if binary.BigEndian.Uint32(data[len(magic)+2:]) != crc32.ChecksumIEEE(body) {
		return nil, damaged("its checksum is wrong")
	}
	text, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(body)), maxJSONBytes+1))
	if err != nil {
		return nil, damaged(err.Error())
	}
	if tooLarge(text) {
		return nil, errTooLarge
	}
	return text, nil
}

func damaged(cause string) error {
	return fmt.Errorf("the r-code file is damaged: %s; compile the policy again with art", cause)
}
