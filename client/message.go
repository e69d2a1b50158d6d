package client

import (
	"context"
	"fmt"

	"rel/internal/wire"
)

// Kind names the action that made a Message.
type Kind string

// The kinds of Message.
const (
	Send Kind = "send"
	Warn Kind = "warn"
)

// Message is what a rule's SEND or WARN gave this task.
type Message struct {
	ID     uint64  `json:"id"`
	Kind   Kind    `json:"kind"`
	Values []int64 `json:"values"`
	// About is the entity that the rule fired for, if any.
	About string `json:"about,omitempty"`
	// Error is the type of that entity's error, if any: a name or a number.
	Error string `json:"error,omitempty"`
}

// Receive waits for the task's oldest message, through restarts of the agent.
// It returns that same message until Acknowledge is called, so a task that
// crashes while acting on one gets it again.
func (c *Client) Receive(ctx context.Context) (Message, error) {
	var m wire.Message
	err := persist(ctx, func() error {
		line, err := c.ask(ctx, wire.Request{Verb: wire.Receive})
		if err == nil {
			m, err = wire.ParseMessage(line)
		}
		return err
	})
	if err != nil {
		return Message{}, fmt.Errorf("cannot receive a message: %w", err)
	}
	return Message{ID: m.ID, Kind: Kind(m.Kind), Values: append([]int64{}, m.Values...), About: m.About, Error: m.Error}, nil
}

// Acknowledge removes a message from the task's mailbox. Doing so twice is harmless.
func (c *Client) Acknowledge(ctx context.Context, id uint64) error {
	return c.order(ctx, "acknowledge the message", wire.Request{Verb: wire.Acknowledge, ID: id})
}
