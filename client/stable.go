package client

import (
	"context"
	"errors"
	"fmt"

	"rel/internal/wire"
)

// ErrUnset means that a stable value has not yet had enough agreeing writes.
var ErrUnset = errors.New("it has no value yet")

// Stable is a replicated value that changes only when as many writes in a row
// agree as the policy's STABLE declaration asks for.
type Stable struct {
	keeper keeper
	name   string
}

// keeper is the way to the stable values: a task's, or an operator's.
type keeper interface {
	put(ctx context.Context, name string, value []byte) (inForce bool, err error)
	get(ctx context.Context, name string) (value []byte, set bool, err error)
}

// Put makes one write, and reports whether the value is now the one written.
func (s Stable) Put(ctx context.Context, value []byte) (inForce bool, err error) {
	return s.keeper.put(ctx, s.name, value)
}

// Get reads the value, or fails with ErrUnset.
func (s Stable) Get(ctx context.Context) ([]byte, error) {
	value, set, err := s.keeper.get(ctx, s.name)
	if err == nil && !set {
		return nil, fmt.Errorf("cannot read %s: %w", s.name, ErrUnset)
	}
	return value, err
}

// Stable refers to the stable value of that name.
func (c *Client) Stable(name string) Stable { return Stable{c, name} }

func (c *Client) put(ctx context.Context, name string, value []byte) (inForce bool, err error) {
	reply, err := c.askFrame(ctx, "write "+name, wire.Frame{Verb: wire.Put, Name: name, Payload: value})
	return reply.Number == 1, err
}

func (c *Client) get(ctx context.Context, name string) (value []byte, set bool, err error) {
	reply, err := c.askFrame(ctx, "read "+name, wire.Frame{Verb: wire.Get, Name: name})
	return reply.Payload, reply.Number == 1, err
}
