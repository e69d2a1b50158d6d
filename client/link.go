package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"

	"rel/internal/wire"
)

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
