package ledger

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"rel/internal/agent/internal/history"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// site is one host's state directory, on which ledgers run in turn.
type site struct {
	t   *testing.T
	ctx context.Context
	dir string
	log *backbone.Backbone
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSite(t *testing.T) *site {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &site{t: t, ctx: ctx, dir: t.TempDir()}
	var err error
	s.log, err = backbone.Open(ctx, backbone.Config{Dir: filepath.Join(s.dir, "backbone"), Node: "alpha"})
	must(t, err)
	t.Cleanup(func() { s.log.Close() })
	return s
}

// start runs a ledger until stop is called, or it ends by itself and wait returns.
func (s *site) start() (l *Ledger, stop func(), wait func() error) {
	outbox, err := backbone.OpenOutbox(filepath.Join(s.dir, "outbox"))
	must(s.t, err)
	entries := history.Open(s.dir, s.log.Cluster().ID)
	l, err = Open(Config{Node: "alpha", Boot: "boot", Log: s.log, Outbox: outbox, History: entries, Logger: slog.New(slog.DiscardHandler), Wall: time.Now})
	must(s.t, err)
	ctx, cancel := context.WithCancel(s.ctx)
	ended := make(chan struct{})
	var result error
	go func() {
		defer close(ended)
		defer entries.Close()
		result = l.Run(ctx)
	}()
	wait = func() error { <-ended; return result }
	stop = func() { cancel(); <-ended }
	s.t.Cleanup(stop)
	must(s.t, latch(l.ready).wait(s.ctx))
	s.awaitCommitted(l)
	return l, stop, wait
}

// awaitCommitted allows for a slow disk, with which an event is in the view before it is in the log.
func (s *site) awaitCommitted(l *Ledger) {
	must(s.t, l.Await(s.ctx, func(View) bool { return len(l.pending) == 0 }))
}

// postUnstored has an event acknowledged that only the outbox holds.
func (s *site) postUnstored(l *Ledger) {
	l.Mute(true)
	_, err := l.Post(s.ctx, supervisor.Command{Verb: supervisor.CommandMaintenanceOn, User: "tester"})
	must(s.t, err)
	l.Read(func(v View) {
		if len(v.Maintenance) != 1 {
			s.t.Error("the view lacks an event that was acknowledged")
		}
	})
}

// stored counts the test's commands in the history, once the log has all that waited.
func (s *site) stored(l *Ledger) (count int) {
	s.awaitCommitted(l)
	must(s.t, l.History.Sync())
	for entry := range l.History.Backward() {
		if entry.Kind == supervisor.EntryOperator {
			count++
		}
	}
	return count
}

func TestOutboxIsStoredOnceAfterRestarts(t *testing.T) {
	s := newSite(t)
	l, stop, _ := s.start()
	s.postUnstored(l)
	if got := l.Health().Unstored; got == 0 {
		t.Fatal("a muted ledger has stored its events")
	}
	for range 2 {
		stop()
		l, stop, _ = s.start()
		if got := s.stored(l); got != 1 {
			t.Fatalf("the event is in the history %d times", got)
		}
	}
}

func TestALoneHostSeesWhatItHasStoredPastItsOutbox(t *testing.T) {
	s := newSite(t)
	l, _, _ := s.start()
	s.postUnstored(l)
	l.mu.Lock()
	l.tentative.renewable = time.Now().Add(patience)
	l.mu.Unlock()
	must(t, l.Store(s.ctx, supervisor.Command{Verb: supervisor.CommandMaintenanceOn, Target: rcode.Entity{Kind: rcode.NodeKind, Name: "alpha"}}))
	l.ReadAgreed(func(state *supervisor.State) {
		if len(state.Maintenance) != 2 {
			t.Errorf("of two commands, it has %v", state.Maintenance)
		}
	})
}

func TestFlushWaitsForTheOutbox(t *testing.T) {
	s := newSite(t)
	l, _, _ := s.start()
	s.postUnstored(l)
	brief, cancel := context.WithTimeout(s.ctx, 10*time.Millisecond)
	defer cancel()
	if l.Flush(brief) == nil {
		t.Error("it did not wait")
	}
	l.Mute(false)
	must(t, l.Flush(s.ctx))
	l.Read(func(View) {
		if len(l.committed.Maintenance) != 1 {
			t.Error("the log lacks the event")
		}
	})
}

func TestOutboxFollowsOnlyItsOwnHistory(t *testing.T) {
	for name, want := range map[string]int{"branch": 1, "abandon": 0} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			l, _, wait := s.start()
			must(t, s.found())
			s.postUnstored(l)
			if want == 1 {
				must(t, l.Branch(func() error { return s.log.Leave(s.ctx) }))
			} else {
				must(t, s.log.Abandon(s.ctx))
			}
			if err := wait(); !errors.Is(err, backbone.ErrNewLineage) {
				t.Fatal(err)
			}
			l, _, _ = s.start()
			if got := s.stored(l); got != want {
				t.Fatalf("the new history has the event %d times", got)
			}
		})
	}
}

// found tries loopback addresses until one has the cluster's ports free.
func (s *site) found() (err error) {
	for last := range byte(250) {
		if err = s.log.InitCluster(s.ctx, netip.AddrFrom4([4]byte{127, 201, 0, last + 1})); err == nil {
			break
		}
	}
	return err
}

func TestReturnsToTheLogThoughNewerEventsWait(t *testing.T) {
	s := newSite(t)
	l, _, _ := s.start()
	s.postUnstored(l)

	l.mu.Lock()
	var late []supervisor.Event
	for _, p := range l.pending {
		late = append(late, p.Event)
	}
	l.enqueue(supervisor.Tick{})
	for _, p := range l.pending {
		p.queued = time.Now().Add(time.Hour) // None has to wait long any more.
	}
	l.applyIfLate()
	position := l.position
	l.mu.Unlock()

	data, err := supervisor.EncodeEvents(late)
	must(t, err)
	l.deliver([]backbone.Record{{Position: position, Node: "alpha", Voter: true, Data: data}})
	l.Read(func(v View) {
		if v.State != l.committed || len(l.pending) != 1 || len(v.Maintenance) != 1 {
			t.Errorf("tentative is %t, with %d events waiting and maintenance %v", v.State != l.committed, len(l.pending), v.Maintenance)
		}
	})
}
