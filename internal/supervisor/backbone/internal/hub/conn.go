package hub

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	// silence is how long a hub may send nothing before it counts as out of reach. Its voter feeds it more often.
	silence     = time.Second
	dialTimeout = 500 * time.Millisecond
	queueLength = 4096
	queueBytes  = 32 << 20
)

// Errors of a connection.
var (
	ErrUnreachable = errors.New("no connection to that voter")
	ErrShutOut     = errors.New("the voter does not accept this host")
	errCongested   = errors.New("too much is waiting to be sent to that voter")
)

// conn is one connection to a hub. It does not reconnect, and sending on it never blocks.
type conn struct {
	nats   *nats.Conn
	key    roster.Fingerprint
	ctx    context.Context // ends when the connection does
	close  context.CancelFunc
	opened time.Time
	heard  atomic.Int64 // when a byte last came, as a time.Duration since opened
	queue  chan *nats.Msg
	queued atomic.Int64

	mu      sync.Mutex
	waiting map[string]chan []byte
}

// Dial lets the NATS client open its socket.
func (c *conn) Dial(network, address string) (net.Conn, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(c.ctx, network, address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(c.ctx, func() { _ = socket.Close() })
	return listening{socket, c}, nil
}

// listening notes every byte that arrives, so that a long transfer does not look like silence.
type listening struct {
	net.Conn
	owner *conn
}

func (l listening) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	if n > 0 {
		l.owner.heard.Store(int64(time.Since(l.owner.opened)))
	}
	return n, err
}

func (c *conn) quiet() time.Duration { return time.Since(c.opened) - time.Duration(c.heard.Load()) }

func dial(ctx context.Context, to roster.Contact, identity trust.Identity, extra ...nats.Option) (*conn, error) {
	c := &conn{key: identity.Key.Fingerprint(), opened: time.Now(), queue: make(chan *nats.Msg, queueLength), waiting: map[string]chan []byte{}}
	c.ctx, c.close = context.WithCancel(ctx)
	var err error
	c.nats, err = nats.Connect("tls://"+to.Address.String(), append(extra,
		nats.Secure(trust.Config(protocol, func() trust.Identity { return identity }, to)),
		nats.SetCustomDialer(c), nats.SkipHostLookup(), nats.NoReconnect(), nats.Timeout(3*time.Second),
		nats.PingInterval(time.Hour), // silence is noticed long before
		nats.ClosedHandler(func(*nats.Conn) { c.close() }),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))...)
	if err == nil {
		go c.drain()
		_, err = c.nats.Subscribe("answer."+string(c.key)+".*", c.answered)
	}
	if err != nil {
		c.close()
		if errors.Is(err, nats.ErrAuthorization) {
			return nil, ErrShutOut
		}
		return nil, err
	}
	return c, nil
}

func (c *conn) drain() {
	defer c.nats.Close()
	for {
		select {
		case msg := <-c.queue:
			_ = c.nats.PublishMsg(msg) // fails only as the connection closes
			c.queued.Add(-int64(len(msg.Data)))
		case <-c.ctx.Done():
			return
		}
	}
}

func (c *conn) send(subject string, data []byte) error {
	if c.queued.Add(int64(len(data))) <= queueBytes {
		select {
		case c.queue <- &nats.Msg{Subject: subject, Data: data}:
			return nil
		default:
		}
	}
	c.queued.Add(-int64(len(data)))
	return errCongested
}

func lastToken(subject string) string { return subject[strings.LastIndexByte(subject, '.')+1:] }

func (c *conn) answered(msg *nats.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case c.waiting[lastToken(msg.Subject)] <- msg.Data:
	default:
	}
}

// ask gives up once the hub has been quiet for longer than patience.
func (c *conn) ask(ctx context.Context, op Operation, body []byte, patience time.Duration) ([]byte, error) {
	id, answer := rand.Text(), make(chan []byte, 1)
	c.mu.Lock()
	c.waiting[id] = answer
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, id)
	}()
	if err := c.send("ask."+string(c.key)+"."+string(op)+"."+id, body); err != nil {
		return nil, err
	}
	for c.quiet() < patience {
		select {
		case data := <-answer:
			return decodeAnswer(data)
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-c.ctx.Done():
			return nil, ErrUnreachable
		case <-time.After(patience - c.quiet()):
		}
	}
	return nil, ErrUnreachable
}

// Apply makes one Join request, as the holder of a key and, unless the roster lists that key, of a token's secret.
func Apply(ctx context.Context, to roster.Contact, key trust.Key, secret string, body []byte) ([]byte, error) {
	proof, err := trust.SelfSigned(key, applicantUser)
	if err != nil {
		return nil, err
	}
	c, err := dial(ctx, to, trust.Identity{Key: key, Chain: [][]byte{proof}}, nats.UserInfo(applicantUser, secret))
	if err != nil {
		return nil, err
	}
	defer c.close()
	return c.ask(ctx, Join, body, requestTimeout)
}
