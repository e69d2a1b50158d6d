package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"rel/internal/wire"
)

// MaxPayload is the size of the largest request, and of the largest answer.
const MaxPayload = wire.MaxPayload

// ErrUnset means that a stable value has not yet had enough agreeing writes.
var ErrUnset = errors.New("it has no value yet")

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

// Stable is a replicated value that changes only when as many writes in a row
// agree as the policy's STABLE declaration asks for.
type Stable struct {
	client *Client
	name   string
}

// Stable refers to the stable value of that name.
func (c *Client) Stable(name string) Stable { return Stable{c, name} }

// Put makes one write, and reports whether the value is now the one written.
func (s Stable) Put(ctx context.Context, value []byte) (inForce bool, err error) {
	reply, err := s.client.askFrame(ctx, "write "+s.name, wire.Frame{Verb: wire.Put, Name: s.name, Payload: value})
	return reply.Number == 1, err
}

// Get reads the value, or fails with ErrUnset.
func (s Stable) Get(ctx context.Context) ([]byte, error) {
	reply, err := s.client.askFrame(ctx, "read "+s.name, wire.Frame{Verb: wire.Get, Name: s.name})
	if err == nil && reply.Number != 1 {
		return nil, fmt.Errorf("cannot read %s: %w", s.name, ErrUnset)
	}
	return reply.Payload, err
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

// link is a connection that carries frames.
type link struct {
	conn   net.Conn
	reader *bufio.Reader
}

// send fails only for a frame that cannot be sent. An agent that has ended the
// connection has also said why, and the next read finds that.
func (l link) send(frame wire.Frame) error {
	data, err := frame.Encode()
	if err == nil {
		_, _ = l.conn.Write(data)
	}
	return err
}

func (l link) ask(frame wire.Frame) (wire.Frame, error) {
	if err := l.send(frame); err != nil {
		return wire.Frame{}, err
	}
	return wire.ReadFrame(l.reader)
}

// converse runs talk on a connection of its own.
func (c *Client) converse(ctx context.Context, what string, talk func(link) error) error {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	if err == nil {
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		err = talk(link{conn, bufio.NewReader(conn)})
	}
	if err != nil {
		return fmt.Errorf("cannot %s: %w", what, explain(ctx, err))
	}
	return nil
}

func (c *Client) askFrame(ctx context.Context, what string, frame wire.Frame) (reply wire.Frame, err error) {
	err = c.converse(ctx, what, func(l link) (err error) {
		reply, err = l.ask(frame)
		return err
	})
	if reply.Verb == wire.Failed {
		return wire.Frame{}, errors.New(string(reply.Payload))
	}
	return reply, err
}
