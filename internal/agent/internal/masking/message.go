package masking

import (
	"bytes"
	"encoding/json"
	"slices"

	"rel/internal/supervisor/backbone"
	"rel/internal/wire"
)

// MaxPayload is the size of the largest request, and of the largest answer.
const MaxPayload = wire.MaxPayload

// The names carry the version of the format: a line of JSON, and then the payload.
const (
	requestTopic backbone.Topic = "call-request-1"
	replyTopic   backbone.Topic = "call-reply-1"
	appealTopic  backbone.Topic = "call-appeal-1"
	outcomeTopic backbone.Topic = "call-outcome-1"
)

// exchangeID identifies one version's part in a call.
type exchangeID struct {
	Call    string `json:"call"`
	Block   string `json:"block"`
	Task    string `json:"task"`
	Attempt int    `json:"attempt"`
}

// request carries the input to a version's host.
type request struct {
	exchangeID
	// Recall asks for the reply that was given before, and runs nothing.
	Recall bool `json:"recall,omitempty"`
}

// status is what became of a request.
type status string

const (
	answered status = "answered"
	crashed  status = "crashed"
	late     status = "late"
	// absent says that the version was not given the request, which may be sent again.
	absent status = "absent"
	// lost says that there is no answer, through no known fault of the version.
	lost status = "lost"
)

// reply carries the answer back, if there is one.
type reply struct {
	exchangeID
	Status   status `json:"status"`
	Instance string `json:"instance,omitempty"`
	Detail   string `json:"detail,omitempty"`
	output   []byte
}

// appeal asks a voter to judge a call anew. It carries the input.
type appeal struct {
	Call  string `json:"call"`
	Block string `json:"block"`
}

// outcome carries a call's result, or why it failed, to the task that is to be told.
type outcome struct {
	Block  string `json:"block"`
	Failed bool   `json:"failed,omitempty"`
}

type header interface {
	request | reply | appeal | outcome
}

func send[T header](log *backbone.Backbone, node string, topic backbone.Topic, head T, payload []byte) error {
	line, err := json.Marshal(head)
	if err != nil {
		return err
	}
	return log.Send(node, topic, slices.Concat(line, []byte{'\n'}, payload))
}

// maxHeader bounds what a message holds beside its payload.
const maxHeader = 8 << 10

func receive[T header](log *backbone.Backbone, topic backbone.Topic, take func(from string, head T, payload []byte)) (stop func()) {
	return log.Receive(topic, func(from string, data []byte) {
		var head T
		line, payload, _ := bytes.Cut(data, []byte{'\n'})
		if len(line) <= maxHeader && len(payload) <= MaxPayload && json.Unmarshal(line, &head) == nil {
			take(from, head, payload)
		}
	})
}
