package client

import (
	"context"
	"errors"
	"time"

	"rel/internal/wire"
)

// MaxPayload is the size of the largest request, and of the largest answer.
const MaxPayload = 1 << 20

// Call gives a request to a block, and returns its one answer. If the versions
// do not agree, or none is acceptable, the error says so.
func (c *Client) Call(ctx context.Context, block string, request []byte) ([]byte, error) {
	reply, err := c.askFrame(ctx, "call "+block, wire.Frame{Verb: wire.Call, Name: block, Payload: request})
	return reply.Payload, err
}

// Barrier waits until every member of a group that is meant to run waits too.
// After the time-out it fails, and names those that are missing.
func (c *Client) Barrier(ctx context.Context, group string, timeout time.Duration) error {
	_, err := c.askFrame(ctx, "pass the barrier of "+group, wire.Frame{Verb: wire.Barrier, Name: group, Number: timeout.Milliseconds()})
	return err
}

// Outcome is how a call ended.
type Outcome struct {
	Block string
	// Result is the block's answer, unless Err says why there was none.
	Result []byte
	Err    error
}

// NextOutcome waits, through restarts of the agent, for the next call of a
// block that names this task in ON SUCCESS or ON ERROR. Each is given at most once.
func (c *Client) NextOutcome(ctx context.Context) (Outcome, error) {
	var reply wire.Frame
	err := persist(ctx, func() (err error) {
		reply, err = c.askFrame(ctx, "receive an outcome", wire.Frame{Verb: wire.NextOutcome})
		return err
	})
	if reply.Verb == wire.Failure {
		return Outcome{Block: reply.Name, Err: errors.New(string(reply.Payload))}, nil
	}
	return Outcome{Block: reply.Name, Result: reply.Payload}, err
}

// Handler answers one request to a block. Its context ends with the version's
// time-out. An error counts as a crash of this version.
type Handler func(ctx context.Context, block string, request []byte) ([]byte, error)

// Serve answers requests to this task, a LONG-RUNNING or UNIT version, one at a
// time. It goes on through restarts of the agent until ctx ends, and never
// returns nil. To answer several at once, call it from several goroutines.
func (c *Client) Serve(ctx context.Context, handle Handler) error {
	return persist(ctx, func() error {
		return c.converse(ctx, "serve requests", func(l link) error {
			for {
				if err := l.serveOne(ctx, handle); err != nil {
					return err
				}
			}
		})
	})
}

func (l link) serveOne(ctx context.Context, handle Handler) error {
	request, err := l.ask(wire.Frame{Verb: wire.Serve})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(request.Number)*time.Millisecond)
	defer cancel()
	output, err := handle(ctx, request.Name, request.Payload)
	if err == nil {
		err = l.send(wire.Frame{Verb: wire.Answer, Payload: output})
	}
	if err != nil {
		why := err.Error()
		return l.send(wire.Frame{Verb: wire.Refuse, Payload: []byte(why[:min(len(why), wire.MaxTextBytes)])})
	}
	return nil
}
