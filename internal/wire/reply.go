package wire

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// OK is the reply to a request that was carried out.
const OK = "ok"

// absent stands for an empty field.
const absent = "-"

// Code says why a request failed.
type Code string

// The codes.
const (
	WrongVersion Code = "version"
	Invalid      Code = "invalid"
	Stranger     Code = "stranger"
	Limit        Code = "limit"
	Unavailable  Code = "unavailable"
)

// ReplyError is the reply to a request that was not carried out. It is the last
// line of its connection.
type ReplyError struct {
	Code Code
	Text string
}

func (e ReplyError) Error() string { return e.Text }

// Line is the ReplyError as a reply.
func (e ReplyError) Line() string { return "fail " + string(e.Code) + " " + clean(e.Text) }

// ParseReplyError reads a reply, if it is a ReplyError.
func ParseReplyError(line string) (ReplyError, bool) {
	rest, ok := strings.CutPrefix(line, "fail ")
	code, text, _ := strings.Cut(rest, " ")
	return ReplyError{Code(code), text}, ok
}

// Kind names the action that made a message.
type Kind string

// The kinds.
const (
	Send Kind = "send"
	Warn Kind = "warn"
)

// Message is the reply to Receive.
type Message struct {
	// ID is positive, and grows from each of a task's messages to the next.
	ID     uint64
	Kind   Kind
	Values []int64
	// About is the entity that the rule fired for, if any.
	About string
	// Error is the type of that entity's error, if any: one word.
	Error string
}

// Line is the Message as a reply.
func (m Message) Line() string {
	var values []string
	for _, value := range m.Values[:min(len(m.Values), MaxValues)] {
		values = append(values, strconv.FormatInt(value, 10))
	}
	return strings.TrimSpace(fmt.Sprintf("message %d %s %s %s %s", m.ID, m.Kind,
		cmp.Or(strings.Join(values, ","), absent), cmp.Or(strings.ReplaceAll(clean(m.Error), " ", "-"), absent), clean(m.About)))
}

// ParseMessage reads the reply to Receive.
func ParseMessage(line string) (Message, error) {
	malformed := fmt.Errorf("the reply %q is not a message", clean(line))
	fields := append(strings.SplitN(line, " ", 6), "")
	if len(fields) < 6 || fields[0] != "message" {
		return Message{}, malformed
	}
	id, err := strconv.ParseUint(fields[1], 10, 64)
	if err != nil {
		return Message{}, malformed
	}
	message := Message{ID: id, Kind: Kind(fields[2]), About: fields[5]}
	if fields[4] != absent {
		message.Error = fields[4]
	}
	if fields[3] == absent {
		return message, nil
	}
	for text := range strings.SplitSeq(fields[3], ",") {
		value, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return Message{}, malformed
		}
		message.Values = append(message.Values, value)
	}
	return message, nil
}
