package supervisor

import (
	"cmp"
	"slices"
	"time"
)

type timerKind string

const (
	taskTimer        timerKind = "task"
	runTimer         timerKind = "run"
	fenceTimer       timerKind = "fence"
	maintenanceTimer timerKind = "maintenance"
)

// timer asks for a Tick at a log time. State.Timers is kept in order.
type timer struct {
	At   time.Duration `json:"at"`
	Kind timerKind     `json:"kind"`
	Name string        `json:"name,omitempty"`
	// Owner is the node that sends the tick. Voters stand in if it does not.
	Owner string `json:"owner"`
}

// standInDelay is how long voters leave a timer to its owner.
const standInDelay = time.Second

func compareTimers(a, b timer) int {
	return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
}

// NextWake is the log time at which a node is to store a Tick.
func (s *State) NextWake(node string) (at time.Duration, ok bool) {
	standsIn := s.Nodes[node] != nil && s.Nodes[node].Voter
	for _, tm := range s.Timers {
		switch {
		case ok && tm.At >= at:
			return at, true
		case tm.Owner == node:
			return tm.At, true
		case standsIn && !ok:
			at, ok = tm.At+standInDelay, true
		}
	}
	return at, ok
}

// moveTimer replaces the timer whose time is in *current. Zero is no timer.
func (t *turn) moveTimer(current *time.Duration, next timer) {
	if *current == next.At {
		return
	}
	old := next
	old.At = *current
	if i, found := slices.BinarySearchFunc(t.Timers, old, compareTimers); found {
		t.Timers = slices.Delete(t.Timers, i, i+1)
	}
	if *current = next.At; next.At != 0 {
		i, _ := slices.BinarySearchFunc(t.Timers, next, compareTimers)
		t.Timers = slices.Insert(t.Timers, i, next)
	}
}

func (t *turn) setTaskTimer(task *Task, at time.Duration) {
	t.moveTimer(&task.Wake, timer{at, taskTimer, task.Name, task.Node})
}

// fireTimers fires the timers that are due. A host that is no voter cannot
// move the clock of others, so its events fire only its own.
func (t *turn) fireTimers() {
	for i := 0; i < len(t.Timers) && t.Timers[i].At <= t.now; {
		tm := t.Timers[i]
		if !t.event.Voter && tm.Owner != t.event.Node {
			i++
			continue
		}
		t.Timers = slices.Delete(t.Timers, i, i+1)
		t.cause, t.depth, t.nextDepth = t.Events, 0, 0
		switch tm.Kind {
		case taskTimer:
			t.taskTimerFired(t.Tasks[tm.Name])
		case runTimer:
			t.runTimerFired(t.Runs[tm.Name])
		case fenceTimer:
			t.fenceTimerFired(t.Nodes[tm.Name])
		case maintenanceTimer:
			t.expireMaintenance()
		}
		t.settle()
		i = 0
	}
}

func (Tick) apply(*turn) {}
