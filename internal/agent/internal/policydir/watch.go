package policydir

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/notice"
)

// pace says how long a Watcher lets a change settle.
type pace struct {
	// quiet must pass without events.
	quiet time.Duration
	// absence replaces quiet while something is gone that may be about to come
	// back, as when an editor renames a file and then writes it anew.
	absence time.Duration
	// limit bounds the wait for quiet and for writers to close their files.
	limit time.Duration
	// poll is how often a change is assumed while inotify is not to be had.
	poll time.Duration
}

// Watcher notices changes to a policy directory.
type Watcher struct {
	dir     string
	pace    pace
	changed notice.Signal
	also    chan []string
	closing chan struct{}
	closed  chan struct{}
	once    sync.Once

	mu      sync.Mutex
	problem error

	// The rest belongs to run.
	notify *inotify
	others []string
	// first is when the change that is settling began, or zero.
	first time.Time
	// writing and absent hold the entries that are in the middle of a change.
	writing, absent map[entry]bool
}

// Watch starts to watch dir, which need not exist. Every change after it
// returns is noticed, so call it before the first Read.
func Watch(dir string) *Watcher {
	return watch(dir, pace{quiet: 100 * time.Millisecond, absence: 400 * time.Millisecond, limit: 2 * time.Second, poll: time.Second})
}

func watch(dir string, pace pace) *Watcher {
	w := &Watcher{
		dir: dir, pace: pace,
		changed: notice.New(), also: make(chan []string),
		closing: make(chan struct{}), closed: make(chan struct{}),
		writing: map[entry]bool{}, absent: map[entry]bool{},
	}
	w.cover()
	go w.run()
	return w
}

// Changed receives a value when Read or ReadFile may answer differently.
func (w *Watcher) Changed() <-chan struct{} { return w.changed }

// Also replaces the set of further files to watch, which need not exist. A
// different set counts as a change, since a file that is new to it may have
// been written after the caller read it.
func (w *Watcher) Also(paths []string) {
	select {
	case w.also <- slices.Compact(slices.Sorted(slices.Values(paths))):
	case <-w.closed:
	}
}

// Problem says why the Watcher has fallen back on polling, or is nil.
func (w *Watcher) Problem() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.problem
}

// Close stops watching.
func (w *Watcher) Close() {
	w.once.Do(func() { close(w.closing) })
	<-w.closed
}

func (w *Watcher) run() {
	defer close(w.closed)
	var due <-chan time.Time
	for {
		if due == nil && w.Problem() != nil {
			due = time.After(w.pace.poll)
		}
		var events <-chan []event
		if w.notify != nil {
			events = w.notify.events
		}
		select {
		case <-w.closing:
			if w.notify != nil {
				w.notify.close()
			}
			return
		case paths := <-w.also:
			if !slices.Equal(paths, w.others) {
				w.others = paths
				w.cover()
				due = w.settle()
			}
		case batch, open := <-events:
			if !open {
				w.notify.close()
				w.notify = nil
			}
			if !open || w.note(batch) {
				w.cover()
				due = w.settle()
			}
		case <-due:
			due, w.first = nil, time.Time{}
			clear(w.writing)
			clear(w.absent)
			if w.Problem() != nil {
				w.cover()
			}
			w.changed.Raise()
		}
	}
}

// note records a batch of events, and says whether any concerns the policy.
func (w *Watcher) note(batch []event) (concerned bool) {
	for _, e := range batch {
		if !w.notify.concerns(e) {
			continue
		}
		concerned = true
		switch {
		case e.mask&unix.IN_MODIFY != 0:
			w.writing[e.entry] = true
		case e.mask&unix.IN_CLOSE_WRITE != 0:
			delete(w.writing, e.entry)
		case e.mask&(unix.IN_DELETE|unix.IN_MOVED_FROM) != 0:
			w.absent[e.entry] = true
			delete(w.writing, e.entry)
		case e.mask&(unix.IN_CREATE|unix.IN_MOVED_TO) != 0:
			delete(w.absent, e.entry)
		}
	}
	return concerned
}

// settle returns when to report the change in hand, if nothing else happens.
func (w *Watcher) settle() <-chan time.Time {
	if w.first.IsZero() {
		w.first = time.Now()
	}
	// The close of a file that is no longer watched will never be seen.
	maps.DeleteFunc(w.writing, func(e entry, _ bool) bool { return w.notify == nil || !w.notify.concerns(event{entry: e}) })
	wait := w.pace.quiet
	if len(w.writing) > 0 {
		wait = w.pace.limit
	} else if len(w.absent) > 0 {
		wait = w.pace.absence
	}
	return time.After(min(wait, w.pace.limit-time.Since(w.first)))
}

func (w *Watcher) cover() {
	var err error
	if w.notify == nil {
		w.notify, err = openInotify()
	}
	if err == nil {
		err = w.notify.cover(w.dir, w.others)
	}
	if err != nil {
		err = fmt.Errorf("cannot watch %s, so it is polled: %w", w.dir, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.problem = err
}
