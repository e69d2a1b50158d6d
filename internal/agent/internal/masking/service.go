// Package masking carries out calls to redundant tasks, barriers and stable values.
//
// The caller's agent sends a request to the host of each version, and votes. A
// version's own host times it and says if it was late or crashed, so silence on
// the network is never held against a version. Calls use messages alone: they go
// on while the log has no leader, and only errors are stored.
package masking

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"rel/internal/agent/internal/ledger"
	"rel/internal/notice"
	"rel/internal/supervisor/backbone"
)

// Config is what a Service is built from.
type Config struct {
	Ledger *ledger.Ledger
	Log    *backbone.Backbone
	// Env is given to every version and function.
	Env []string
	// CutOff reports whether this host has lost touch with its cluster.
	CutOff func() bool
	// Instance names a local task's live instance, once the database knows of it.
	Instance func(ctx context.Context, task string) (string, error)
}

// Service is safe for concurrent use.
type Service struct {
	Config
	node  string
	life  context.Context
	begun time.Time
	// used is raised whenever something is kept for a block or a task.
	used notice.Signal

	// calls holds each block's slots, and lingering the memory of calls that only await stragglers.
	calls     *byName[*semaphore.Weighted]
	lingering *semaphore.Weighted
	appeals   *semaphore.Weighted
	desks     *byName[*desk]
	inboxes   *byName[*inbox]
	sessions  sessions
	evidence  evidence
	// executing is shared by the requests under way, so that Run can outwait them.
	executing sync.RWMutex
	// writing lets one stable write be under way, and guards writes.
	writing *semaphore.Weighted
	writes  uint64

	mu       sync.Mutex
	awaited  map[exchangeID]awaitedReply
	reported map[string]time.Time
	waiting  map[[2]string]bool
}

// New returns a service that can make calls until life ends. Its host's versions answer only during Run.
func New(life context.Context, config Config) *Service {
	s := &Service{
		Config: config, node: config.Ledger.Node, life: life, begun: time.Now(), used: notice.New(),
		lingering: semaphore.NewWeighted(lingerBytes), appeals: semaphore.NewWeighted(maxAppeals), writing: semaphore.NewWeighted(1),
		awaited: map[exchangeID]awaitedReply{}, reported: map[string]time.Time{}, waiting: map[[2]string]bool{},
	}
	s.calls = newByName(s.used, func() *semaphore.Weighted { return semaphore.NewWeighted(callSlots) })
	s.desks, s.inboxes = newByName(s.used, newDesk), newByName(s.used, newInbox)
	context.AfterFunc(life, receive(s.Log, replyTopic, s.takeReply))
	return s
}

// Run answers other hosts until the service's life ends, and returns when no command is left.
func (s *Service) Run() {
	defer func() {
		s.executing.Lock()
		defer s.executing.Unlock()
	}()
	defer receive(s.Log, requestTopic, s.takeRequest)()
	defer receive(s.Log, appealTopic, s.takeAppeal)()
	defer receive(s.Log, outcomeTopic, s.takeOutcome)()
	// Until it keeps something for a name, it need not wake for each event.
	if !s.used.Wait(s.life, 0) {
		return
	}
	sub := s.Ledger.Subscribe()
	defer sub.Close()
	for revision := uint64(0); sub.Wait(s.life, 0); {
		revision = s.forgetDeparted(revision)
	}
}

// forgetDeparted drops what is kept for names that the policy no longer has, if it is no longer at a revision.
func (s *Service) forgetDeparted(revision uint64) (current uint64) {
	s.Ledger.Read(func(v ledger.View) {
		if current = v.Policy.Revision; current == revision {
			return
		}
		isTask := func(name string) bool { return v.Tasks[name] != nil }
		s.calls.keep(func(name string) bool { return v.Block(name) != nil })
		s.desks.keep(isTask)
		s.inboxes.keep(isTask)
		s.mu.Lock()
		defer s.mu.Unlock()
		clear(s.reported)
	})
	return current
}

func (s *Service) isVoter(node string) bool {
	return slices.ContainsFunc(s.Log.Cluster().Members, func(m backbone.Member) bool { return m.Name == node && m.Voter })
}

// byName makes a value for each name when it is first asked for.
type byName[T any] struct {
	create  func() T
	created notice.Signal

	mu     sync.Mutex
	values map[string]T
}

func newByName[T any](created notice.Signal, create func() T) *byName[T] {
	return &byName[T]{create: create, created: created, values: map[string]T{}}
}

func (b *byName[T]) get(name string) T {
	b.mu.Lock()
	defer b.mu.Unlock()
	value, found := b.values[name]
	if !found {
		value = b.create()
		b.values[name] = value
		b.created.Raise()
	}
	return value
}

func (b *byName[T]) keep(wanted func(name string) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.values, func(name string, _ T) bool { return !wanted(name) })
}
