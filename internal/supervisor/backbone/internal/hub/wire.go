// Package hub connects hosts. Each voter runs a Hub, a core NATS server with no storage and no
// routes, and every host keeps a Link to every hub.
//
// The subjects say who speaks, and permissions hold each host to its own:
//
//	ask.KEY.OPERATION.ID   a request to the hub's voter
//	answer.KEY.ID          its answer; reply subjects are never honoured
//	feed.KIND              from the voter to every member
//	direct.KEY.KIND        the same, to one member
//	tell.TO.FROM.TOPIC     from one member to another
package hub

import (
	"errors"
	"strings"

	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/embedded"
)

// protocol versions everything that travels through a hub.
const protocol = "rel-hub/1"

// Operation names a request.
type Operation string

// Join is the only operation open to a host without a valid certificate.
const Join Operation = "join"

// Kind names what a feed message holds.
type Kind string

// Message is what one member tells another.
type Message struct {
	From, To, Topic string
	Data            []byte
}

func (m Message) subject() string {
	return "tell." + embedded.Token(m.To) + "." + embedded.Token(m.From) + "." + embedded.Token(m.Topic)
}

func toldSubject(name string) string { return "tell." + embedded.Token(name) + ".*.*" }

func subscribeTold(conn *nats.Conn, name string, told func(Message)) error {
	_, err := conn.Subscribe(toldSubject(name), func(msg *nats.Msg) {
		tokens := strings.Split(msg.Subject, ".")
		from, fromErr := embedded.Text(tokens[2])
		topic, topicErr := embedded.Text(tokens[3])
		if fromErr == nil && topicErr == nil {
			told(Message{From: from, To: name, Topic: topic, Data: msg.Data})
		}
	})
	return err
}

// RefusalError is an answer that asking again will not change.
type RefusalError struct{ Reason error }

func (r RefusalError) Error() string { return r.Reason.Error() }

// Unwrap returns the reason.
func (r RefusalError) Unwrap() error { return r.Reason }

// The first byte of an answer.
const (
	answered byte = iota
	failed
	refused
)

func encodeAnswer(body []byte, err error) []byte {
	switch {
	case err == nil:
		return append([]byte{answered}, body...)
	case errors.As(err, new(RefusalError)):
		return append([]byte{refused}, err.Error()...)
	}
	return append([]byte{failed}, err.Error()...)
}

func decodeAnswer(answer []byte) ([]byte, error) {
	switch {
	case len(answer) == 0:
		return nil, errors.New("the answer is empty")
	case answer[0] == answered:
		return answer[1:], nil
	case answer[0] == refused:
		return nil, RefusalError{errors.New(string(answer[1:]))}
	}
	return nil, errors.New(string(answer[1:]))
}
