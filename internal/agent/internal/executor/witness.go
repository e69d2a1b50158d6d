package executor

import (
	"context"
	"slices"
	"sync"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/units"
)

// This file stores the last output of a task that has had an error. It reads
// for one task at a time, after the restart has had its turn, and gives up on
// what a storm of errors leaves waiting.

const (
	// outputDelay lets the last lines reach the journal.
	outputDelay = 250 * time.Millisecond
	// A host reads outputBurst times in a row, and then once each outputPace.
	outputBurst = 20
	outputPace  = 500 * time.Millisecond
	// outputRest is the least time between two readings for one task.
	outputRest = 3 * time.Second
	// outputExpiry is how long an error waits for its turn.
	outputExpiry = time.Minute
	// outputTimeout bounds one reading, and the wait of a reboot for all.
	outputTimeout = 3 * time.Second
)

// witness holds the errors whose output has yet to be stored: at most two a task.
type witness struct {
	added notice.Signal
	// reading is held while one is read and stored.
	reading sync.Mutex

	mu      sync.Mutex
	waiting []sighting
}

type sighting struct {
	supervisor.LastOutput
	instance units.InstanceID
	due      time.Time
	// deferred is set if it follows closely on another error of its task.
	deferred bool
}

// sightings is what a runner remembers of its task's errors.
type sightings struct {
	begun     bool
	last, due time.Time
}

// noticeError queues the task's last error if it is new. Of a crash loop, the
// first error and the latest are worth having.
func (r *runner) noticeError(p *picture) {
	seen, last := r.sightings, p.Health.Last
	r.sightings.begun, r.sightings.last = true, last.Time
	if !seen.begun || last.Time.Equal(seen.last) || last.Instance == "" {
		return
	}
	s := sighting{instance: units.InstanceID(last.Instance), due: time.Now().Add(outputDelay)}
	if s.Task, s.Error = r.name, last.Time; p.agreed {
		s.Cause = last.Cause
	}
	if rested := seen.due.Add(outputRest); rested.After(s.due) {
		s.due, s.deferred = rested, true
	}
	w := &r.witness
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.waiting, func(other sighting) bool { return other.Task == s.Task && other.deferred }); i >= 0 {
		w.waiting[i].LastOutput, w.waiting[i].instance = s.LastOutput, s.instance
		return
	}
	if slices.ContainsFunc(w.waiting, func(other sighting) bool { return other.Task == s.Task }) {
		s.deferred = true
	}
	r.sightings.due, w.waiting = s.due, append(w.waiting, s)
	w.added.Raise()
}

// take removes the sighting that is due first, or else says how long it is
// until then: zero if there is none.
func (w *witness) take(by time.Time) (s sighting, wait time.Duration, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = slices.DeleteFunc(w.waiting, func(s sighting) bool { return time.Since(s.due) > outputExpiry })
	if len(w.waiting) == 0 {
		return s, 0, false
	}
	s = slices.MinFunc(w.waiting, func(a, b sighting) int { return a.due.Compare(b.due) })
	if s.due.After(by) {
		return s, s.due.Sub(by), false
	}
	w.waiting = slices.DeleteFunc(w.waiting, func(other sighting) bool { return other.Task == s.Task && other.due.Equal(s.due) })
	return s, 0, true
}

// storeNextOutput stores the output of one error that is due by then.
func (x *Executor) storeNextOutput(ctx context.Context, by time.Time) (wait time.Duration, stored bool) {
	x.witness.reading.Lock()
	defer x.witness.reading.Unlock()
	s, wait, ok := x.witness.take(by)
	if handle := x.handleOf(s.Task); ok && handle != nil {
		ctx, cancel := context.WithTimeout(ctx, outputTimeout)
		defer cancel()
		output, err := handle.LastOutput(ctx, s.instance, supervisor.MaxOutputLines)
		if s.Lines = supervisor.OutputLines(string(output)); err == nil && len(s.Lines) > 0 {
			_, err = x.Ledger.Post(ctx, s.LastOutput)
		}
		if err != nil {
			x.Logger.Debug("cannot keep the last output of "+s.Task, "error", err)
		}
	}
	return wait, ok
}

func (x *Executor) storeOutputs(ctx context.Context) {
	// Each reading is paid for with outputPace, and paidUntil runs ahead by a burst at most.
	var paidUntil time.Time
	for {
		wait, stored := x.storeNextOutput(ctx, time.Now())
		if !stored {
			if !x.witness.added.Wait(ctx, wait) {
				return
			}
			continue
		}
		paidUntil = time.Now().Add(max(time.Until(paidUntil), 0) + outputPace)
		if debt := time.Until(paidUntil) - outputBurst*outputPace; !notice.Pause(ctx, debt) {
			return
		}
	}
}

// storeOutputsNow is for a host that is about to take itself down.
func (x *Executor) storeOutputsNow(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, outputTimeout)
	defer cancel()
	for more := notice.Pause(ctx, outputDelay); more && ctx.Err() == nil; {
		_, more = x.storeNextOutput(ctx, time.Now().Add(outputExpiry))
	}
}
