// Package client lets a program that ReL supervises talk to the agent on its
// host: send heartbeats, declare its phase, raise errors, receive the messages
// of SEND and WARN, call and serve redundant tasks, wait at barriers, and keep
// stable values.
//
// The agent knows the task by the calling process, so there is nothing to
// configure. A program that is no task uses an [Operator] in place of a [Client].
// The package needs only the standard library.
package client

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"rel/internal/wire"
)

// DefaultSocket is where the agent listens unless REL_APP_SOCKET says otherwise.
const DefaultSocket = "/run/rel/app.sock"

// retryPause is how often a wait looks for an agent that is away.
const retryPause = 100 * time.Millisecond

var (
	// ErrUnavailable means that the agent is away or could not finish the
	// request, which may or may not have taken effect. Trying later may work.
	ErrUnavailable = errors.New("the agent is unavailable")
	// ErrNotATask means that this process belongs to no task of the policy.
	ErrNotATask = errors.New("the agent does not know this process")
)

// Client talks to the agent. It is safe for concurrent use, and goes on working
// across restarts of the agent. Make one with [New].
type Client struct {
	socket string

	mu    sync.Mutex
	beats *net.UnixConn
}

// New returns a Client, whether or not an agent is running. An empty socket
// means $REL_APP_SOCKET, or else DefaultSocket.
func New(socket string) *Client {
	return &Client{socket: cmp.Or(socket, os.Getenv("REL_APP_SOCKET"), DefaultSocket)}
}

// SetPhase declares the value of PHASE for this task, and returns once it is stored.
func (c *Client) SetPhase(ctx context.Context, phase int64) error {
	return c.order(ctx, "set the phase", wire.Request{Verb: wire.Phase, Phase: phase})
}

// RaiseError makes this task faulty, and returns once that is stored. The type
// must be positive; rules read it with ERRT. The text may be empty, and is cut
// to one line of 256 bytes.
func (c *Client) RaiseError(ctx context.Context, errorType int32, text string) error {
	return c.order(ctx, "raise the error", wire.Request{Verb: wire.Raise, Type: errorType, Text: text})
}

// order makes a request whose only good reply is OK.
func (c *Client) order(ctx context.Context, what string, requests ...wire.Request) error {
	reply, err := c.ask(ctx, requests...)
	if err == nil && reply != wire.OK {
		err = fmt.Errorf("unexpected reply %q; check that %s is the application socket", reply, c.socket)
	}
	if err != nil {
		return fmt.Errorf("cannot %s: %w", what, err)
	}
	return nil
}

// ask sends requests on a connection of their own, and reads one reply.
func (c *Client) ask(ctx context.Context, requests ...wire.Request) (string, error) {
	line, err := c.exchange(ctx, requests)
	if failure, failed := wire.ParseReplyError(line); failed {
		err = failure
	}
	if err != nil {
		return "", explain(ctx, err)
	}
	return line, nil
}

// explain turns a refusal, or the failure of a connection, into one of this package's errors.
func explain(ctx context.Context, err error) error {
	switch failure, refused := errors.AsType[wire.ReplyError](err); {
	case !refused && ctx.Err() != nil:
		return ctx.Err()
	case !refused:
		return fmt.Errorf("%w (%w); check that reld is running", ErrUnavailable, err)
	case failure.Code == wire.Stranger:
		return fmt.Errorf("%w: %s", ErrNotATask, failure.Text)
	case failure.Code == wire.Unavailable, failure.Code == wire.Limit:
		return fmt.Errorf("%w: %s", ErrUnavailable, failure.Text)
	default:
		return errors.New(failure.Text)
	}
}

// persist repeats a request for as long as the agent is unavailable.
func persist(ctx context.Context, request func() error) error {
	for {
		err := request()
		if !errors.Is(err, ErrUnavailable) {
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

func (c *Client) exchange(ctx context.Context, requests []wire.Request) (string, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	for _, request := range requests {
		// An agent that has refused the connection has also said why, so read on.
		_, _ = io.WriteString(conn, request.String()+"\n")
	}
	line, err := bufio.NewReaderSize(conn, wire.MaxReplyBytes+1).ReadSlice('\n')
	if err != nil {
		return "", fmt.Errorf("no reply on %s: %w", c.socket, err)
	}
	return string(line[:len(line)-1]), nil
}
