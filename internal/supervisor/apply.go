package supervisor

import (
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Result is what came of one event.
type Result struct {
	// Entries tell what happened and what was decided, for the history.
	Entries []Entry
	// Tasks names the tasks that may have changed, and so may have a new order.
	Tasks []string
	// DoneAlone lists the steps taken in a state made by [State.Alone].
	DoneAlone []StepID
}

// turn is the application of one event.
type turn struct {
	*State
	event  Event
	now    time.Duration
	result Result

	// cause is the event that began the chain which this one continues, and
	// depth the number of rules that have fed each other along it.
	cause     uint64
	depth     int
	nextDepth int
	runsBegun int

	dueSections []int
	unanswered  []pendingError
	dueTasks    orderedSet[*Task]
	dueGroups   orderedSet[*Group]
	dueRuns     orderedSet[*run]
	changed     orderedSet[string]
}

// pendingError is an error that the rules have not yet seen.
type pendingError struct {
	task  *Task
	stamp Stamp
}

// endOfTime bounds log times, so that sums of them cannot overflow.
const endOfTime = 200 * 365 * 24 * time.Hour

// timeFor is the event's time as it counts on a node. A host that is no voter
// cannot move the clock of others.
func (t *turn) timeFor(node string) time.Duration {
	if t.event.Voter || node == t.event.Node {
		return t.event.At
	}
	return min(t.event.At, t.Now)
}

// Apply advances the state by one event.
func (s *State) Apply(e Event) Result {
	e.Origin, e.At = bounded(e.Origin), min(max(e.At, 0), endOfTime)
	sender := s.Nodes[e.Node]
	if sender != nil && !sender.accept(e) {
		return Result{}
	}
	s.Events++
	t := &turn{State: s, event: e, now: max(s.Now, e.At), cause: s.Events}
	if e.Voter {
		s.Now = t.now
	} else if sender != nil {
		// The events that it queued while cut off are stored now, not then.
		t.now = max(t.now, sender.RenewedAt)
	}
	if sender == nil || !sender.Member {
		if !t.admit() {
			return Result{}
		}
	}
	e.Body.apply(t)
	t.settle()
	t.fireTimers()
	t.tendMasking()
	t.result.Tasks = t.changed.take()
	return t.result
}

// settle runs the rules and acts on them until nothing more follows. Rules see
// each change before a task does, so that they can overrule what is usual.
func (t *turn) settle() {
	for len(t.dueSections)+len(t.unanswered) > 0 || !t.dueTasks.empty() || !t.dueGroups.empty() || !t.dueRuns.empty() {
		t.depth = max(t.depth, t.nextDepth)
		answered := t.runRules()
		pending := t.unanswered
		t.unanswered = nil
		for _, p := range pending {
			if !answered.stamps[p.stamp] && !answered.tasks[p.task.Name] && t.Tasks[p.task.Name] == p.task {
				t.defaultAction(p.task)
			}
		}
		for _, r := range t.dueRuns.take() {
			t.proceed(r)
		}
		// A new layout may have replaced or dropped some since they fell due.
		for _, g := range t.dueGroups.take() {
			if t.Groups[g.Name] == g {
				t.elect(g)
			}
		}
		for _, task := range t.dueTasks.take() {
			if t.Tasks[task.Name] == task {
				t.advance(task)
			}
		}
	}
}

// touch records that a task has changed, and schedules all that depends on it.
func (t *turn) touch(task *Task) {
	wasRunning := task.Marks.Running != 0
	t.refreshMarks(task)
	t.changed.add(task.Name)
	t.dueTasks.add(task)
	t.wakeReaders(taskEntity(task.Name))
	if task.Exclusive != "" {
		t.dueGroups.add(t.Groups[task.Exclusive])
	}
	if running := task.Marks.Running != 0; running != wasRunning {
		t.countRunning(taskEntity(task.Name), running)
		for _, g := range t.index.groupsOf[task.Name] {
			t.countRunning(groupEntity(g.Name), running)
		}
	}
	t.wakeRuns(&task.Waiters)
}

// countRunning notes that one more or one less of a task or group runs. The
// first to run wakes the tasks that need it.
func (t *turn) countRunning(e rcode.Entity, more bool) {
	switch needy := t.index.neededBy[e]; {
	case len(needy) == 0:
	case !more:
		t.index.running[e]--
	default:
		if t.index.running[e]++; t.index.running[e] == 1 {
			t.dueTasks.add(needy...)
		}
	}
}

// wakeReaders follows every change that a guard can see.
func (t *turn) wakeReaders(e rcode.Entity) {
	t.reviewSpans(e)
	t.dueSections = append(t.dueSections, t.index.readers[e]...)
	t.dueSections = append(t.dueSections, t.index.readers[anything]...)
}

func (t *turn) wakeRuns(waiters *[]string) {
	for _, id := range *waiters {
		if r := t.Runs[id]; r != nil {
			t.dueRuns.add(r)
		}
	}
	*waiters = nil
}

func (t *turn) takeDueSections() []int {
	due := t.dueSections
	t.dueSections = nil
	slices.Sort(due)
	return slices.Compact(due)
}

// orderedSet keeps its members in the order in which they were first added.
type orderedSet[T comparable] struct {
	members []T
	has     map[T]bool
}

func (o *orderedSet[T]) add(members ...T) {
	for _, member := range members {
		if o.has == nil {
			o.has = map[T]bool{}
		}
		if !o.has[member] {
			o.has[member] = true
			o.members = append(o.members, member)
		}
	}
}

func (o *orderedSet[T]) empty() bool { return len(o.members) == 0 }

func (o *orderedSet[T]) take() []T {
	members := o.members
	*o = orderedSet[T]{}
	return members
}
