// Package store runs the embedded JetStream server that holds one generation of the log.
//
// Only this process talks to it. Other hosts reach the log through a voter's hub,
// so they have no access to the JetStream API at all.
package store

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/embedded"
	"rel/internal/supervisor/backbone/internal/record"
)

const (
	logStream    = "LOG"
	rosterStream = "ROSTER"
	account      = server.DEFAULT_GLOBAL_ACCOUNT
)

// Config describes one voter's copy of a store.
type Config struct {
	Dir      string
	Node     string
	Logger   *slog.Logger
	MaxBytes int64
	Base     record.Position // the store's first record follows this one
	Peers    *Peers          // nil for the only voter
	Faulted  func()          // called when Fault starts to report something; must not block
}

// Peers describes the voters of a replicated store.
type Peers struct {
	Cluster string
	Listen  netip.AddrPort
	Routes  []netip.AddrPort // every voter, this one included
	TLS     *tls.Config
}

// Store is a running server and the connection to it.
type Store struct {
	config    Config
	server    *server.Server
	conn      *nats.Conn
	js        jetstream.JetStream
	fault     atomic.Pointer[error]
	halted    atomic.Bool
	lastBlock atomic.Int64
}

// Open starts the server. It waits neither for peers nor for the streams.
func Open(config Config) (*Store, error) {
	if err := disk.MakeDir(config.Dir); err != nil {
		return nil, err
	}
	s := &Store{config: config}
	options := s.options()
	var err error
	if s.server, err = embedded.Start(options, config.Logger, s.noteComplaint); err != nil {
		return nil, err
	}
	s.conn, err = embedded.Connect(s.server, options.Authorization, config.Logger)
	if err == nil {
		s.js, err = jetstream.New(s.conn)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Store) options() *server.Options {
	options := &server.Options{
		ServerName:             embedded.Token(s.config.Node),
		DontListen:             true,
		Authorization:          rand.Text(),
		AuthTimeout:            60,
		PingInterval:           time.Hour,
		WriteDeadline:          time.Minute,
		JetStream:              true,
		DisableJetStreamBanner: true,
		StoreDir:               s.config.Dir,
		SyncAlways:             true,
		JetStreamMaxMemory:     1 << 20,
		JetStreamMaxStore:      4*s.config.MaxBytes + 256<<20,
	}
	peers := s.config.Peers
	if peers == nil {
		return options
	}
	// The server routes only once it listens for clients. Nobody else knows the token.
	options.DontListen, options.Host, options.Port = false, "127.0.0.1", server.RANDOM_PORT
	options.NoFastProducerStall = true // a silent peer must not hold up traffic to the others
	localOnly := &server.SubjectPermission{Deny: []string{directGet + ">"}}
	options.Cluster = server.ClusterOpts{
		Name:        peers.Cluster,
		Host:        peers.Listen.Addr().String(),
		Port:        int(peers.Listen.Port()),
		TLSConfig:   peers.TLS,
		TLSTimeout:  5,
		AuthTimeout: 5,
		NoAdvertise: true,
		PoolSize:    -1,
		Compression: server.CompressionOpts{Mode: server.CompressionOff},
		// A route that has been cut must be closed soon. Left open, it stays mute after
		// the cable is back, for about as long again, while TCP's retransmissions back off.
		PingInterval:  750 * time.Millisecond,
		MaxPingsOut:   2,
		WriteDeadline: 5 * time.Second,
		Permissions:   &server.RoutePermissions{Import: localOnly, Export: localOnly},
	}
	for _, route := range peers.Routes {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: route.String()})
	}
	return options
}

// Close stops the server.
func (s *Store) Close() {
	s.conn.Close()
	s.server.Shutdown()
	s.server.WaitForShutdown()
}

// The server reports that it has given up on a store only in its log.
func (s *Store) noteComplaint(line string) {
	mentions := func(signs ...string) bool {
		return slices.ContainsFunc(signs, func(sign string) bool { return strings.Contains(strings.ToLower(line), sign) })
	}
	if mentions("critical write error", "will be disabled", "no space left") {
		s.halted.Store(true)
		s.Condemn(errors.New(line))
	} else if mentions("corrupt", "checksum") && !mentions("stream state") { // that one is an index, which it rebuilds
		s.Condemn(errors.New(line))
	}
}

// Halted reports a fault after which the store takes no more writes. After others it may still be of use.
func (s *Store) Halted() bool { return s.halted.Load() }

// Coordinates reports whether this server is the one to make the streams.
func (s *Store) Coordinates() bool { return s.server.JetStreamIsLeader() }

// Routed reports whether this server is connected to every other voter's.
func (s *Store) Routed() bool { return s.server.NumRemotes() == len(s.config.Peers.Routes)-1 }

// Condemn records the first reason to stop trusting this run of the store.
func (s *Store) Condemn(reason error) {
	if s.fault.CompareAndSwap(nil, &reason) && s.config.Faulted != nil {
		s.config.Faulted()
	}
}

// Fault reports why the store must be closed and mended, if it must.
func (s *Store) Fault() error {
	if reason := s.fault.Load(); reason != nil {
		return *reason
	}
	return nil
}

func blockDir(dir string) string {
	return filepath.Join(dir, "jetstream", account, "streams", logStream, "msgs")
}

// CheckFiles condemns the store if the file that it writes to has been deleted.
// The server would go on acknowledging writes to it.
func (s *Store) CheckFiles() error {
	if s.conn.IsClosed() || !s.server.JetStreamEnabled() {
		s.halted.Store(true)
		s.Condemn(errors.New("the embedded server has stopped"))
	}
	known := s.lastBlock.Load()
	var newest int64
	for _, n := range blocks(s.config.Dir) {
		newest = max(newest, n)
	}
	if newest < known && !s.mayHaveRewound() {
		s.Condemn(fmt.Errorf("files were deleted from %s", s.config.Dir))
	}
	s.lastBlock.CompareAndSwap(known, newest)
	return s.Fault()
}

// mayHaveRewound is true where the server may have removed the files itself. After a crash, a replica
// cuts its stream back and replays the Raft log. A replica that does lack files shows holes when it is read.
func (s *Store) mayHaveRewound() bool {
	_, err := os.Stat(filepath.Dir(blockDir(s.config.Dir)))
	return s.config.Peers != nil && err == nil
}
