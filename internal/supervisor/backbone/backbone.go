// Package backbone stores and replicates a log of opaque records, and carries messages between hosts.
//
// A lone host keeps the log in an embedded JetStream server that opens no port. In a cluster, one,
// three or five voters each run that store and, beside it, a hub: a second server with no disk
// and no peers. Every host connects to every hub. Messages therefore never wait for a disk, a
// leader or a failover, and only a voter's own process can reach JetStream.
//
// The voters of a store never change. To change them, the log is sealed and goes on in a fresh
// store, a new generation, with the earlier records beside it in a history file. Growing,
// shrinking, restoring and mending all work that way.
package backbone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"rel/internal/notice"
	"rel/internal/supervisor/backbone/internal/record"
	"rel/internal/supervisor/backbone/internal/store"
)

// DefaultPort is where a voter listens for hosts. It listens for other voters on the next port.
const DefaultPort = 7422

// Errors that callers act on.
var (
	ErrClosed     = errors.New("the backbone is closed")
	ErrNewLineage = errors.New("this host now follows another log; start again from a snapshot")
)

// Config describes this host. Only Dir and Node are required.
type Config struct {
	Dir    string
	Node   string
	Logger *slog.Logger

	// SlowElection keeps nats-server's own election time-out of 4 to 9 s.
	// The first Open in a process decides for all.
	SlowElection bool
	// Port replaces DefaultPort in a cluster that this host starts. Hosts that join learn it from the token.
	Port uint16
	// MaxLogBytes replaces the log's bound of 64 MiB.
	MaxLogBytes int64
	// CertificateLifetime replaces the year for which the certificates that this host signs are valid.
	CertificateLifetime time.Duration
}

// Backbone is this host's part in the log. It is safe for concurrent use.
type Backbone struct {
	config   Config
	files    layout
	problems problems
	ctx      context.Context
	cancel   context.CancelCauseFunc
	workers  sync.WaitGroup

	keeping sync.Mutex // held to open, close or replace the store; taken before saving
	lock    *os.File   // guarded by keeping
	tidied  uint64     // the roster version that the files were last tidied for; guarded by keeping
	replica atomic.Pointer[replica]
	tendDue notice.Signal

	saving       sync.Mutex // held to write the state; taken before mu
	snapshotting sync.Mutex

	mu           sync.Mutex // never held across I/O
	state        state
	savedVersion uint64
	tail         *tail
	resumed      *tail // the lineage whose snapshot the caller last asked for

	stirred broadcast // the roster, the replica or a voter's report has changed
	network network
	mail    mail
	changed notice.Signal
	listed  atomic.Pointer[memberList]
	noticed Cluster // used by connect alone

	choresDue notice.Signal
	// Only the goroutine that runs doChores uses these.
	nextRenewal      time.Time
	unansweredKnocks int
}

// Open starts the backbone. It succeeds without a quorum, and on a full or damaged disk:
// Health then says what is wrong, and the backbone mends itself when it can.
func Open(ctx context.Context, config Config) (*Backbone, error) {
	if err := checkNode(config.Node); err != nil {
		return nil, fmt.Errorf("cannot open the log: %w", err)
	}
	if config.Dir == "" {
		return nil, errors.New("cannot open the log: no directory was given")
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Port = cmp.Or(config.Port, DefaultPort)
	config.MaxLogBytes = cmp.Or(config.MaxLogBytes, 64<<20)
	config.CertificateLifetime = cmp.Or(config.CertificateLifetime, 365*24*time.Hour)
	b := &Backbone{
		config:    config,
		files:     layout(config.Dir),
		problems:  problems{log: config.Logger, open: map[ProblemCode]string{}},
		tendDue:   notice.New(),
		choresDue: notice.New(),
		changed:   notice.New(),
		network:   network{due: notice.New()},
		mail:      mail{seen: map[string]stamp{}},
	}
	if err := b.load(ctx); err != nil {
		_ = b.lock.Close()
		return nil, fmt.Errorf("cannot open the log in %s: %w", config.Dir, err)
	}
	b.ctx, b.cancel = context.WithCancelCause(context.WithoutCancel(ctx))
	b.tail = newTail(b.ctx, b.state.Roster.Lineage)
	b.resumed = b.tail
	store.ChooseTimers(!config.SlowElection)
	b.workers.Go(b.connect)
	b.workers.Go(b.doChores)
	tried := make(chan struct{})
	b.workers.Go(func() { b.keep(sync.OnceFunc(func() { close(tried) })) })
	select {
	case <-tried:
	case <-ctx.Done():
	case <-time.After(2 * time.Second):
	}
	return b, nil
}

func checkNode(name string) error {
	if name == "" || len(name) > record.MaxNode || !utf8.ValidString(name) {
		return fmt.Errorf("a node's name must have 1 to %d bytes of UTF-8", record.MaxNode)
	}
	return nil
}

func (b *Backbone) load(ctx context.Context) error {
	if err := b.awaitLock(ctx); errors.Is(err, errLocked) || errors.Is(err, os.ErrPermission) {
		return err
	}
	s, found, err := b.files.loadState()
	if err != nil {
		return err
	}
	if found && s.Roster.Clustered && s.Node != b.config.Node {
		return fmt.Errorf("its cluster knows this host as %q, not %q; start with --node %s", s.Node, b.config.Node, s.Node)
	}
	if found {
		b.savedVersion = s.Roster.Version
	}
	b.files.dropStaging()
	s.Node = b.config.Node
	b.state = s
	return nil
}

// Close stops the backbone. Calls in progress return ErrClosed.
func (b *Backbone) Close() error {
	b.cancel(ErrClosed)
	b.workers.Wait()
	b.keeping.Lock()
	defer b.keeping.Unlock()
	b.closeReplica()
	if b.lock == nil {
		return nil
	}
	err := b.lock.Close()
	b.lock = nil
	return err
}
