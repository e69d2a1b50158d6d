package hub

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	applicantTimeout = 30 * time.Second
	applicantUser    = "applicant"
)

// Config describes a hub.
type Config struct {
	Node     string
	Listen   netip.AddrPort
	Logger   *slog.Logger
	Identity func() trust.Identity
	Roster   func() roster.Roster
	// Serve answers a request from the holder of a key.
	Serve func(ctx context.Context, from roster.Fingerprint, op Operation, body []byte) ([]byte, error)
	// Bulky names the operations whose answers may be large.
	Bulky []Operation
	Told  func(Message)
}

// Hub is a voter's server.
type Hub struct {
	config Config
	secret string // of the voter's own connection
	server *server.Server
	conn   *nats.Conn
	// bulkConn carries bulky answers, so that no lease waits behind them.
	bulkConn  *nats.Conn
	bulkSlots chan struct{}
	batch     batch
	ctx       context.Context
	cancel    context.CancelFunc
	mu        sync.Mutex
	guests    map[uint64]guest
	requests  map[roster.Fingerprint]int
	// told is when each member was last sent a message.
	told       map[string]time.Time
	lastBeacon []byte
	beaconed   time.Time
}

type guest struct {
	name      string // empty for an applicant that is no member
	key       roster.Fingerprint
	applicant bool
	since     time.Time
}

// Start opens the hub's port.
func Start(ctx context.Context, config Config) (*Hub, error) {
	h := &Hub{config: config, secret: rand.Text(), guests: map[uint64]guest{}, requests: map[roster.Fingerprint]int{}, told: map[string]time.Time{}}
	h.bulkSlots = make(chan struct{}, maxBulky)
	var err error
	h.server, err = embedded.Start(&server.Options{
		Host:                       config.Listen.Addr().String(),
		Port:                       int(config.Listen.Port()),
		TLSConfig:                  trust.Config(protocol, config.Identity),
		TLSTimeout:                 5,
		AuthTimeout:                5,
		CustomClientAuthentication: (*door)(h),
		NoSystemAccount:            true,
		NoHeaderSupport:            true, // headers can ask the server itself to publish
		NoFastProducerStall:        true, // a silent host must not hold up traffic to the others
		MaxConn:                    2 * roster.MaxMembers,
		MaxSubs:                    16,
		PingInterval:               5 * time.Second,
		WriteDeadline:              5 * time.Second,
	}, config.Logger, nil)
	if err != nil {
		return nil, err
	}
	h.ctx, h.cancel = context.WithCancel(ctx)
	if err := h.connect(); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Hub) connect() (err error) {
	if h.conn, err = embedded.Connect(h.server, h.secret, h.config.Logger); err != nil {
		return err
	}
	if h.bulkConn, err = embedded.Connect(h.server, h.secret, h.config.Logger); err != nil {
		return err
	}
	if _, err := h.conn.Subscribe("ask.*.*.*", h.serve); err != nil {
		return err
	}
	return errors.Join(subscribeTold(h.conn, h.config.Node, h.config.Told), h.conn.Flush())
}

// Close stops the hub.
func (h *Hub) Close() {
	h.cancel()
	h.conn.Close()
	h.bulkConn.Close()
	h.server.Shutdown()
	h.server.WaitForShutdown()
}

// Broken reports that the server has dropped its own voter, as it may after a long freeze.
func (h *Hub) Broken() bool { return h.conn.IsClosed() || h.bulkConn.IsClosed() }

// feed sends to every connected member.
func (h *Hub) feed(kind Kind, data []byte) { _ = h.conn.Publish("feed."+string(kind), data) }

// Tell sends a message from the hub's own voter.
func (h *Hub) Tell(m Message) error {
	h.mu.Lock()
	h.told[m.To] = time.Now()
	h.mu.Unlock()
	return h.conn.Publish(m.subject(), m.Data)
}

func (h *Hub) direct(to guest, kind Kind, data []byte) {
	_ = h.conn.Publish("direct."+string(to.key)+"."+string(kind), data)
}

// Evict disconnects hosts that are no longer members, with a last message, and applicants that linger.
func (h *Hub) Evict(kind Kind, farewell func() []byte) {
	members := map[roster.Fingerprint]bool{}
	unwelcome := map[uint64]guest{}
	h.mu.Lock()
	for _, m := range h.config.Roster().Members {
		members[m.Key] = true
	}
	maps.DeleteFunc(h.told, func(_ string, at time.Time) bool { return time.Since(at) > repeatInterval })
	for id, g := range h.guests {
		if h.server.GetClient(id) == nil {
			delete(h.guests, id)
		} else if g.applicant && time.Since(g.since) > applicantTimeout || !g.applicant && !members[g.key] {
			unwelcome[id] = g
		}
	}
	h.mu.Unlock()
	for id, g := range unwelcome {
		h.direct(g, kind, farewell())
		_ = h.conn.FlushTimeout(time.Second)
		_ = h.server.DisconnectClientByID(id) // fails only if it has gone already
	}
}
