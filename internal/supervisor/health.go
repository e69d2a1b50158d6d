package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Limits on what one entity's health remembers.
const (
	maxOpenErrors = 16
	maxErrorTypes = 32
)

// Fault is one error.
type Fault struct {
	Stamp  Stamp           `json:"stamp"`
	Event  uint64          `json:"event"`
	Time   time.Time       `json:"time"`
	Type   rcode.ErrorType `json:"type"`
	Source string          `json:"source,omitempty"`
	Detail string          `json:"detail,omitempty"`
	// Incarnation is the task's incarnation when it happened.
	Incarnation uint64 `json:"incarnation,omitempty"`
	// Cause is its chain, Instance the one that had it, and Drill is set if it
	// was injected. They serve to explain it, and decide nothing.
	Cause    uint64 `json:"cause,omitempty"`
	Instance string `json:"instance,omitempty"`
	Drill    bool   `json:"drill,omitempty"`
}

// Health is the error list and the alpha-count of a task or node.
type Health struct {
	// Open holds the errors that make it faulty, oldest first, one for each
	// type and source.
	Open []Fault `json:"open,omitempty"`
	Last Fault   `json:"last,omitzero"`
	// Counts holds the errors on record. Types past the limit count as type 0.
	Counts     map[rcode.ErrorType]int `json:"counts,omitempty"`
	CountStamp Stamp                   `json:"count_stamp,omitempty"`

	Alpha rcode.Alpha `json:"alpha"`
	Score float64     `json:"score,omitempty"`
	// While Clean, whole periods since CleanSince are still to be credited.
	Clean      bool          `json:"clean,omitempty"`
	CleanSince time.Duration `json:"clean_since,omitempty"`
}

// Faulty reports whether an error is open.
func (h *Health) Faulty() bool { return len(h.Open) > 0 }

// Permanent reports whether the score has reached the threshold.
func (h *Health) Permanent() bool { return h.Score >= h.Alpha.Threshold }

// Errors is the number of errors on record.
func (h *Health) Errors() int {
	total := 0
	for _, n := range h.Counts {
		total += n
	}
	return total
}

// IsOpen reports whether that detector's error is open.
func (h *Health) IsOpen(errorType rcode.ErrorType, source string) bool {
	return slices.ContainsFunc(h.Open, raisedBy(errorType, source))
}

func raisedBy(errorType rcode.ErrorType, source string) func(Fault) bool {
	return func(f Fault) bool { return f.Type == errorType && f.Source == source }
}

func ofType(errorType rcode.ErrorType) func(Fault) bool {
	return func(f Fault) bool { return f.Type == errorType }
}

// newest is the latest open error, or the zero Fault.
func (h *Health) newest() Fault {
	if len(h.Open) == 0 {
		return Fault{}
	}
	return h.Open[len(h.Open)-1]
}

// ScoreAt is the alpha-count as it stands at a log time.
func (h *Health) ScoreAt(now time.Duration) float64 {
	later := *h
	later.credit(now)
	return later.Score
}

// negligibleScore is where a fading score becomes zero.
const negligibleScore = 1e-9

// credit multiplies the score by the factor for each whole period of clean running.
func (h *Health) credit(now time.Duration) {
	if !h.Clean || now <= h.CleanSince {
		return
	}
	elapsed := now - h.CleanSince
	periods := int64(elapsed / h.Alpha.Period)
	h.CleanSince = now - elapsed%h.Alpha.Period
	// Squaring instead of math.Pow, and conversions that forbid fused
	// operations, give the same bits on every architecture.
	for factor := h.Alpha.Factor; periods > 0; periods /= 2 {
		if periods%2 == 1 {
			h.Score = float64(h.Score * factor)
		}
		factor = float64(factor * factor)
	}
	if h.Score < negligibleScore {
		h.Score = 0
	}
}

func (h *Health) setClean(clean bool, now time.Duration) {
	h.credit(now)
	if clean && !h.Clean {
		h.CleanSince = now
	}
	h.Clean = clean
}

// record puts an error on record and scores it, without opening it.
func (h *Health) record(f Fault, now time.Duration) {
	h.credit(now)
	h.CleanSince = now
	h.Score++
	h.Last, h.CountStamp = f, f.Stamp
	if h.Counts == nil {
		h.Counts = map[rcode.ErrorType]int{}
	}
	if _, known := h.Counts[f.Type]; !known && f.Type > 0 && len(h.Counts) >= maxErrorTypes {
		f.Type = 0
	}
	h.Counts[f.Type]++
}

func (h *Health) open(f Fault) {
	h.close(raisedBy(f.Type, f.Source))
	if len(h.Open) == maxOpenErrors {
		h.Open = slices.Delete(h.Open, 0, 1)
	}
	h.Open = append(h.Open, f)
}

// close closes the open errors that match, and reports whether there were any.
func (h *Health) close(match func(Fault) bool) bool {
	before := len(h.Open)
	h.Open = slices.DeleteFunc(h.Open, match)
	return len(h.Open) < before
}

// remove takes the errors of one type, or of all for type 0, off the record.
func (h *Health) remove(errorType rcode.ErrorType, stamp Stamp) {
	before := h.Errors()
	match := ofType(errorType)
	delete(h.Counts, errorType)
	if errorType == 0 {
		match = func(Fault) bool { return true }
		h.Counts = nil
	}
	h.close(match)
	if match(h.Last) {
		h.Last = h.newest()
	}
	if h.Errors() != before {
		h.CountStamp = stamp
	}
}

// recordError puts a new error on an entity's record and into the history.
func (t *turn) recordError(about rcode.Entity, h *Health, f Fault) Fault {
	f.Stamp, f.Event, f.Cause, f.Time = t.stamp(), t.Events, t.cause, t.event.Wall
	f.Source, f.Detail = bounded(f.Source), bounded(f.Detail)
	node := about.Name
	if about.Kind == rcode.TaskKind {
		node = t.Tasks[about.Name].Node
	}
	h.record(f, t.timeFor(node))
	text := fmt.Sprintf("%s error", f.Type)
	if f.Type > 0 && f.Drill {
		text = fmt.Sprintf("error %s", f.Type)
	} else if f.Type > 0 {
		text = fmt.Sprintf("error %s raised by the task", f.Type)
	}
	if f.Drill {
		text += " in a drill"
	}
	if f.Detail != "" {
		text += ": " + f.Detail
	}
	entry := t.note(EntryError, about, fmt.Sprintf("%s (%s)", text, h.describeScore()))
	entry.Alpha, entry.Error, entry.Drill = h.Score, EntryFault{f.Type, f.Detail, h.Alpha.Threshold}, f.Drill
	return f
}

func (h *Health) describeScore() string {
	return fmt.Sprintf("alpha %.3g of %g", h.Score, h.Alpha.Threshold)
}

// raise opens an error on a task. If no rule answers it, the default action will.
func (t *turn) raise(task *Task, f Fault) {
	f.Incarnation = task.Incarnation
	f = t.recordError(taskEntity(task.Name), &task.Health, f)
	task.Health.open(f)
	task.Cause, task.Depth = t.cause, 0
	if f.Type == rcode.WatchdogError {
		task.Marks.Fired = f.Stamp
	}
	if f.Type != rcode.NodeDownError {
		t.unanswered = append(t.unanswered, pendingError{task, f.Stamp})
	}
	t.touch(task)
}

// raiseAgain makes a task's open error a new cause, without scoring it again.
func (t *turn) raiseAgain(task *Task) {
	if !task.Health.Faulty() {
		// A rule may have removed the error of a task that is still dead.
		t.leaveToDefault(task)
		return
	}
	newest := &task.Health.Open[len(task.Health.Open)-1]
	newest.Stamp, newest.Incarnation = t.stamp(), task.Incarnation
	task.Health.Last, task.Health.CountStamp = *newest, newest.Stamp
	t.unanswered = append(t.unanswered, pendingError{task, newest.Stamp})
	t.touch(task)
}

// failAction records a failed action as an error on its target. It gets no
// default action, since a restart does not mend it. Once the fault counts as
// permanent the same failure is no new cause, so that a rule which answers it
// with the same action does not go round.
func (t *turn) failAction(about rcode.Entity, verb rcode.Verb, why string) {
	f := Fault{Type: rcode.ActionError, Source: string(verb), Detail: fmt.Sprintf("cannot %s it: %s", verb, why)}
	h := t.healthOf(about)
	if h == nil {
		t.note(EntryFailure, about, f.Detail)
		return
	}
	if h.Permanent() && (h.IsOpen(f.Type, f.Source) || raisedBy(f.Type, f.Source)(h.Last)) {
		t.note(EntryFailure, about, f.Detail)
		return
	}
	if about.Kind == rcode.NodeKind {
		// A node is faulty only while it is down.
		t.recordError(about, h, f)
		t.wakeReaders(about)
		return
	}
	task := t.Tasks[about.Name]
	f.Incarnation = task.Incarnation
	h.open(t.recordError(about, h, f))
	t.touch(task)
}

func (s *State) healthOf(e rcode.Entity) *Health {
	if task := s.Tasks[e.Name]; task != nil && e.Kind == rcode.TaskKind {
		return &task.Health
	}
	if node := s.Nodes[e.Name]; node != nil && e.Kind == rcode.NodeKind {
		return &node.Health
	}
	return nil
}
