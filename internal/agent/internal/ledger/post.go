package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
	"rel/internal/units/host"
)

const (
	// maxPending bounds the events that wait for the log.
	maxPending = 100_000
	// maxBatch is the number of events that share one write.
	maxBatch = 512
	// appendTimeout is how long one write is tried, before the batch is made anew.
	appendTimeout = 2 * time.Second
	retryPause    = 100 * time.Millisecond
	// startTries is how often a starting agent asks where the log ends.
	startTries = 4
)

// ErrFull is returned while too many events wait for the log.
var ErrFull = fmt.Errorf("%d events are waiting for the log; see relctl status for what it lacks", maxPending)

// ErrUnstored is matched by the error for an event that neither the log nor the outbox could take.
var ErrUnstored = errors.New("it is in effect, but could not be stored, and will be lost if the agent restarts")

// pendingEvent is one of this host's events that the committed state lacks.
type pendingEvent struct {
	supervisor.Event
	queued time.Time
	sent   bool
	kept   bool
	// applied is closed once the view includes it, and durable once the log or
	// the outbox has it, or lost says why not.
	applied, durable latch
	lost             error
	// number is its number in the view, or zero if it was passed over.
	number uint64
}

// latch is a channel that may be closed more than once, under the ledger's lock.
type latch chan struct{}

func (c latch) open() {
	select {
	case <-c:
	default:
		close(c)
	}
}

func (c latch) wait(ctx context.Context) error {
	select {
	case <-c:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Ledger) newEvent(body supervisor.Body) supervisor.Event {
	return supervisor.Event{Origin: l.origin, Node: l.Node, Voter: l.Voter(), At: l.Now(), Wall: l.Wall().UTC(), Body: body}
}

func newPending(e supervisor.Event) *pendingEvent {
	return &pendingEvent{Event: e, queued: time.Now(), applied: make(latch), durable: make(latch)}
}

// enqueue needs the lock.
func (l *Ledger) enqueue(body supervisor.Body) *pendingEvent {
	l.count++
	p := newPending(l.newEvent(body))
	p.Count = l.count
	l.pending = append(l.pending, p)
	l.toSend.Raise()
	l.toWatch.Raise()
	return p
}

func (l *Ledger) submit(ctx context.Context, body supervisor.Body) (*pendingEvent, error) {
	if err := latch(l.ready).wait(ctx); err != nil {
		return nil, err
	}
	l.mu.Lock()
	if len(l.pending) >= maxPending {
		l.mu.Unlock()
		return nil, ErrFull
	}
	p := l.enqueue(body)
	l.applyIfLate()
	l.mu.Unlock()
	return p, p.applied.wait(ctx)
}

// Report adds an event, and returns once the view includes it. It never waits
// long for a disk, so it suits facts that can be observed again.
func (l *Ledger) Report(ctx context.Context, body supervisor.Body) error {
	_, err := l.submit(ctx, body)
	return err
}

// Post is Report, but also waits until the event would outlast a power cut.
// It returns the event's number in the view.
func (l *Ledger) Post(ctx context.Context, body supervisor.Body) (event uint64, err error) {
	p, err := l.submit(ctx, body)
	if err != nil {
		return 0, err
	}
	if err := p.durable.wait(ctx); err != nil {
		return 0, err
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	if p.lost != nil {
		return p.number, fmt.Errorf("%w: %w", ErrUnstored, p.lost)
	}
	return p.number, nil
}

// urgentEvent goes to the log ahead of the pending ones, or not at all.
type urgentEvent struct {
	supervisor.Event
	stored   latch
	position backbone.Position
}

// Store adds an event that holds only while it is fresh, and that is harmless
// when repeated, or is a command. It bypasses the outbox, and returns once the
// state of ReadAgreed includes it. After an error it may or may not have been stored.
func (l *Ledger) Store(ctx context.Context, body supervisor.Body) error {
	u := &urgentEvent{Event: l.newEvent(body), stored: make(latch)}
	l.mu.Lock()
	if _, isCommand := body.(supervisor.Command); isCommand {
		// Commands overtake the pending events, so they are counted apart.
		l.commands++
		u.Origin, u.Count = l.origin+"+", l.commands
	}
	l.urgent = append(l.urgent, u)
	l.mu.Unlock()
	l.toSend.Raise()
	err := u.stored.wait(ctx)
	l.mu.Lock()
	l.urgent = slices.DeleteFunc(l.urgent, func(other *urgentEvent) bool { return other == u })
	l.mu.Unlock()
	if err != nil {
		return err
	}
	return l.Await(ctx, func(v View) bool {
		if v.Agreed && l.tentative != nil {
			return l.tentative.base >= u.position
		}
		return l.position >= u.position
	})
}

// Mute holds this host's pending events back, or lets them go. A host that
// the others may take for down must be seen to be back before it reports what
// happened meanwhile, or the rules would answer as if it were still away.
func (l *Ledger) Mute(muted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.muted = muted
	l.toSend.Raise()
}

// greet reads the log to its end if it can, and then says hello.
func (l *Ledger) greet(ctx context.Context) {
	last, err := l.findEnd(ctx)
	sub := l.Subscribe()
	defer sub.Close()
	for {
		l.mu.Lock()
		quiet := time.Since(l.delivered)
		if err != nil || l.position >= last || quiet >= startPatience {
			break
		}
		l.mu.Unlock()
		if !sub.Wait(ctx, startPatience-quiet) {
			return
		}
	}
	hello := l.enqueue(nil)
	hello.Body = supervisor.Hello{Boot: l.Boot, Uptime: host.Monotonic(), Version: l.Version}
	l.applyIfLate()
	l.mu.Unlock()
	if hello.applied.wait(ctx) == nil {
		close(l.ready)
	}
}

// findEnd asks again, a few times, as long as records are coming in.
func (l *Ledger) findEnd(ctx context.Context) (backbone.Position, error) {
	for tries := 1; ; tries++ {
		asked := time.Now()
		limited, cancel := context.WithTimeout(ctx, startPatience)
		last, err := l.Log.Last(limited)
		cancel()
		l.mu.RLock()
		flowing := l.delivered.After(asked)
		l.mu.RUnlock()
		if err == nil || !flowing || tries == startTries {
			return last, err
		}
	}
}

// send writes the waiting events to the log, in order, many to a record.
func (l *Ledger) send(ctx context.Context) {
	for {
		urgent, pending, events := l.nextBatch()
		if len(events) == 0 {
			if !l.toSend.Wait(ctx, 0) {
				return
			}
			continue
		}
		position, err := l.write(ctx, events)
		if err != nil {
			if !notice.Pause(ctx, retryPause) {
				return
			}
			continue
		}
		l.mu.Lock()
		for _, u := range urgent {
			u.position = position
			u.stored.open()
		}
		for _, p := range pending {
			p.sent = true
			p.durable.open()
		}
		l.mu.Unlock()
	}
}

func (l *Ledger) nextBatch() (urgent []*urgentEvent, pending []*pendingEvent, events []supervisor.Event) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, u := range l.urgent {
		if u.position == 0 {
			urgent, events = append(urgent, u), append(events, u.Event)
			if fillsRecord(u.Event) {
				return urgent, nil, events
			}
		}
	}
	for _, p := range l.pending {
		if l.muted || len(pending) == maxBatch {
			break
		}
		if p.sent {
			continue
		}
		large := fillsRecord(p.Event)
		if large && len(events) > 0 {
			break
		}
		pending, events = append(pending, p), append(events, p.Event)
		if large {
			break
		}
	}
	return urgent, pending, events
}

// fillsRecord is true of the one event that may be nearly as large as a record.
func fillsRecord(e supervisor.Event) bool {
	_, isPolicy := e.Body.(supervisor.PolicyChange)
	return isPolicy
}

func (l *Ledger) write(ctx context.Context, events []supervisor.Event) (backbone.Position, error) {
	record, err := supervisor.EncodeEvents(events)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, appendTimeout)
	defer cancel()
	return l.Log.Append(ctx, record)
}

// Fits says why an event is too large for the log, if it is.
func Fits(body supervisor.Body) error {
	const room = backbone.MaxRecord - 4096
	record, err := supervisor.EncodeEvents([]supervisor.Event{{Body: body}})
	if err == nil && len(record) > room {
		err = errors.New("it is larger than the 8 MiB that one record of the log holds")
	}
	return err
}
