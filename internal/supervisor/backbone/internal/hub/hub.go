package hub

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/roster"
	"rel/internal/supervisor/backbone/internal/trust"
)

const (
	maxRequestsPerHost = 32
	requestTimeout     = 20 * time.Second
	applicantTimeout   = 30 * time.Second
	applicantUser      = "applicant"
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
	Told  func(Message)
}

// Hub is a voter's server.
type Hub struct {
	config   Config
	secret   string // of the voter's own connection
	server   *server.Server
	conn     *nats.Conn
	ctx      context.Context
	cancel   context.CancelFunc
	mu       sync.Mutex
	guests   map[uint64]guest
	requests map[roster.Fingerprint]int
}

type guest struct {
	key       roster.Fingerprint
	applicant bool
	since     time.Time
}

// Start opens the hub's port.
func Start(ctx context.Context, config Config) (*Hub, error) {
	h := &Hub{config: config, secret: rand.Text(), guests: map[uint64]guest{}, requests: map[roster.Fingerprint]int{}}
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
	if _, err := h.conn.Subscribe("ask.*.*.*", h.serve); err != nil {
		return err
	}
	return errors.Join(subscribeTold(h.conn, h.config.Node, h.config.Told), h.conn.Flush())
}

// Close stops the hub.
func (h *Hub) Close() {
	h.cancel()
	h.conn.Close()
	h.server.Shutdown()
	h.server.WaitForShutdown()
}

// Broken reports that the server has dropped its own voter, as it may after a long freeze.
func (h *Hub) Broken() bool { return h.conn.IsClosed() }

// Feed sends to every connected member.
func (h *Hub) Feed(kind Kind, data []byte) { _ = h.conn.Publish("feed."+string(kind), data) }

// Tell sends a message from the hub's own voter.
func (h *Hub) Tell(m Message) error { return h.conn.Publish(m.subject(), m.Data) }

func (h *Hub) serve(msg *nats.Msg) {
	tokens := strings.Split(msg.Subject, ".")
	from, op := roster.Fingerprint(tokens[1]), Operation(tokens[2])
	answer := func(body []byte, err error) {
		_ = h.conn.Publish("answer."+tokens[1]+"."+tokens[3], encodeAnswer(body, err))
	}
	if h.count(from, +1) > maxRequestsPerHost {
		h.count(from, -1)
		answer(nil, errors.New("too many requests at once"))
		return
	}
	go func() {
		defer h.count(from, -1)
		ctx, cancel := context.WithTimeout(h.ctx, requestTimeout)
		defer cancel()
		answer(h.config.Serve(ctx, from, op, msg.Data))
	}()
}

func (h *Hub) count(from roster.Fingerprint, change int) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	n := h.requests[from] + change
	if h.requests[from] = n; n == 0 {
		delete(h.requests, from)
	}
	return n
}

// Evict disconnects hosts that are no longer members, with a last message, and applicants that linger.
func (h *Hub) Evict(kind Kind, farewell func() []byte) {
	members := map[roster.Fingerprint]bool{}
	unwelcome := map[uint64]guest{}
	h.mu.Lock()
	for _, m := range h.config.Roster().Members {
		members[m.Key] = true
	}
	for id, g := range h.guests {
		if h.server.GetClient(id) == nil {
			delete(h.guests, id)
		} else if g.applicant && time.Since(g.since) > applicantTimeout || !g.applicant && !members[g.key] {
			unwelcome[id] = g
		}
	}
	h.mu.Unlock()
	for id, g := range unwelcome {
		_ = h.conn.Publish("direct."+string(g.key)+"."+string(kind), farewell())
		_ = h.conn.FlushTimeout(time.Second)
		_ = h.server.DisconnectClientByID(id) // fails only if it has gone already
	}
}

// door decides who may connect, and what they may say and hear.
type door Hub

func (d *door) Check(client server.ClientAuthentication) bool {
	options, handshake := client.GetOpts(), client.GetTLSConnectionState()
	if handshake == nil {
		return subtle.ConstantTimeCompare([]byte(options.Token), []byte(d.secret)) == 1
	}
	now, r, peer := time.Now(), d.config.Roster(), trust.PeerOf(*handshake)
	member, known := r.Holder(peer.Key)
	key, applicant := string(peer.Key), options.Username == applicantUser
	var say, hear []string
	if applicant {
		// A member applies too, to renew its certificate.
		if _, invited := r.Invitation(roster.FingerprintOf([]byte(options.Password)), now); key == "" || !known && !invited {
			return false
		}
		say, hear = []string{"ask." + key + "." + string(Join) + ".*"}, []string{"answer." + key + ".*"}
	} else {
		if !known || peer.Authority != roster.FingerprintOf(r.Authority) || now.After(peer.Expires) {
			return false
		}
		say = []string{"ask." + key + ".*.*", "tell.*." + embedded.Token(member.Name) + ".*"}
		hear = []string{"answer." + key + ".*", "direct." + key + ".*", "feed.*", toldSubject(member.Name)}
	}
	client.RegisterUser(&server.User{Username: key, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: say},
		Subscribe: &server.SubjectPermission{Allow: hear},
	}})
	d.mu.Lock()
	defer d.mu.Unlock()
	d.guests[client.GetID()] = guest{peer.Key, applicant, now}
	return true
}
