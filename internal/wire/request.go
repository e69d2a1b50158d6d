// Package wire reads and writes the lines and frames of the application protocol, which
// docs/applications.md describes. Lines are given and returned without their newline.
package wire

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

const (
	// Version starts every request.
	Version = "rel1"
	// MaxRequestBytes is the length of the longest request line.
	MaxRequestBytes = 1024
	// MaxReplyBytes is the length of the longest reply line.
	MaxReplyBytes = 4095
	// MaxTextBytes is where free text is cut.
	MaxTextBytes = 256
	// MaxValues is the number of values that a message can carry.
	MaxValues = 64
)

// Verb says what a request asks for.
type Verb string

// The verbs. All but Heartbeat get one reply.
const (
	Heartbeat   Verb = "heartbeat"
	Ping        Verb = "ping"
	Phase       Verb = "phase"
	Raise       Verb = "error"
	Receive     Verb = "receive"
	Acknowledge Verb = "ack"
)

// Request is one line from an application.
type Request struct {
	Verb Verb
	// Phase is the argument of Phase.
	Phase int64
	// Type and Text are the arguments of Raise.
	Type int32
	Text string
	// ID is the message that Acknowledge removes, or that Receive looks beyond.
	ID uint64
}

func (r Request) String() string {
	line := Version + " " + string(r.Verb)
	switch r.Verb {
	case Phase:
		return fmt.Sprint(line, " ", r.Phase)
	case Raise:
		return strings.TrimSpace(fmt.Sprint(line, " ", r.Type, " ", clean(r.Text)))
	case Receive, Acknowledge:
		return fmt.Sprint(line, " ", r.ID)
	case Heartbeat, Ping:
	}
	return line
}

// ParseRequest reads a request. Its error is a ReplyError.
func ParseRequest(line string) (Request, error) {
	version, line, _ := strings.Cut(strings.TrimSuffix(line, "\r"), " ")
	if version != Version {
		return Request{}, ReplyError{WrongVersion, "this agent speaks " + Version + "; start each line with that word"}
	}
	verb, argument, _ := strings.Cut(line, " ")
	request := Request{Verb: Verb(verb)}
	var err error
	switch request.Verb {
	case Heartbeat, Ping:
		if argument != "" {
			return Request{}, ReplyError{Invalid, verb + " takes no argument"}
		}
	case Phase:
		if request.Phase, err = strconv.ParseInt(argument, 10, 64); err != nil {
			return Request{}, ReplyError{Invalid, "a phase is a whole number that fits 64 bits"}
		}
	case Raise:
		number, text, _ := strings.Cut(argument, " ")
		errorType, err := strconv.ParseInt(number, 10, 32)
		if err != nil || errorType < 1 {
			return Request{}, ReplyError{Invalid, "an error type is a number from 1 to 2147483647"}
		}
		request.Type, request.Text = int32(errorType), clean(text)
	case Receive, Acknowledge:
		if argument == "" && request.Verb == Receive {
			break
		}
		if request.ID, err = strconv.ParseUint(argument, 10, 64); err != nil {
			return Request{}, ReplyError{Invalid, verb + " takes the ID of a message"}
		}
	default:
		return Request{}, ReplyError{Invalid, "unknown request; use heartbeat, ping, phase, error, receive or ack, or a frame"}
	}
	return request, nil
}

// clean makes text fit for a line, a log and a terminal. Bad text is mended
// and not refused, so that it never costs the error that it came with.
func clean(text string) string {
	text = strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
	return strings.TrimSpace(strings.ToValidUTF8(text[:min(len(text), MaxTextBytes)], ""))
}
