package hub

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

// abandon is the silence after which a fresh connection is quicker than TCP's retransmissions.
const abandon = 1500 * time.Millisecond

// LinkConfig describes a member's link to one hub.
type LinkConfig struct {
	Node     string
	To       roster.Contact
	Identity func() trust.Identity
	Fed      func(Kind, []byte)
	Told     func(Message)
}

// Link is a connection to a hub that is made again whenever it breaks.
type Link struct {
	conn    atomic.Pointer[conn]
	failure atomic.Pointer[error]
}

// Run keeps the link up until ctx ends.
func (l *Link) Run(ctx context.Context, config LinkConfig) {
	for ctx.Err() == nil {
		c, err := dial(ctx, config.To, config.Identity())
		l.failure.Store(&err)
		if err == nil {
			l.hold(c, config)
		}
		delay := 100 * time.Millisecond
		if errors.Is(err, ErrShutOut) {
			delay = 500 * time.Millisecond
		}
		select {
		case <-ctx.Done():
		case <-time.After(delay):
		}
	}
}

func (l *Link) hold(c *conn, config LinkConfig) {
	defer c.close()
	fed := func(msg *nats.Msg) { config.Fed(Kind(lastToken(msg.Subject)), msg.Data) }
	_, feedErr := c.nats.Subscribe("feed.*", fed)
	_, directErr := c.nats.Subscribe("direct."+string(c.key)+".*", fed)
	if errors.Join(feedErr, directErr, subscribeTold(c.nats, config.Node, config.Told)) != nil {
		return
	}
	l.conn.Store(c)
	defer l.conn.Store(nil)
	for c.quiet() < abandon {
		select {
		case <-c.ctx.Done():
			return
		case <-time.After(abandon - c.quiet()):
		}
	}
}

// Live reports whether the hub has been heard from just now.
func (l *Link) Live() bool {
	c := l.conn.Load()
	return c != nil && c.quiet() < silence
}

// Connected reports whether there is a connection, however silent.
func (l *Link) Connected() bool { return l.conn.Load() != nil }

// Failure is why the last attempt to connect failed, if it did.
func (l *Link) Failure() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Tell queues a message.
func (l *Link) Tell(m Message) error {
	if c := l.conn.Load(); c != nil {
		return c.send(m.subject(), m.Data)
	}
	return ErrUnreachable
}

// Ask makes a request of the hub's voter, and fails as soon as the hub falls silent.
func (l *Link) Ask(ctx context.Context, op Operation, body []byte) ([]byte, error) {
	if c := l.conn.Load(); c != nil {
		return c.ask(ctx, op, body, silence)
	}
	return nil, ErrUnreachable
}
