package supervisor

import (
	"fmt"
	"maps"
	"time"
)

// LongestBarrierWait bounds the time-out of a barrier.
const LongestBarrierWait = 24 * time.Hour

// barrier is where the members of one group wait for each other.
type barrier struct {
	Waiting map[string]arrival `json:"waiting"`
	// Passed holds the ticket with which each task last went through.
	Passed map[string]string `json:"passed"`
}

type arrival struct {
	Ticket   string `json:"ticket"`
	Instance string `json:"instance"`
	// Until ends the wait of a member whose agent cannot say that it has left.
	Until time.Duration `json:"until"`
}

// Arrived says that a task waits at its group's barrier.
type Arrived struct {
	Group    string `json:"group"`
	Task     string `json:"task"`
	Instance string `json:"instance"`
	// Ticket tells this wait from the task's others.
	Ticket  string        `json:"ticket"`
	Timeout time.Duration `json:"timeout"`
}

// GaveUp ends a wait at a barrier, unless the barrier has opened first.
type GaveUp struct {
	Group  string `json:"group"`
	Task   string `json:"task"`
	Ticket string `json:"ticket"`
}

// CheckArrival says why a task may not wait at a group's barrier.
func (s *State) CheckArrival(group string, task *Task) error {
	switch {
	case !s.standsAmong(task, s.TasksOf(groupEntity(group))):
		return fmt.Errorf("%s is no member of that group, and stands in for none; add it to the group", task.Name)
	case s.WantsIsolation(task):
		return fmt.Errorf("%s is isolated; enable it first", task.Name)
	}
	return nil
}

// Passed reports whether the barrier has opened for that wait.
func (s *State) Passed(a Arrived) bool {
	b := s.Masking.Barriers[a.Group]
	return b != nil && b.Passed[a.Task] == a.Ticket
}

// Awaited lists the tasks that hold a group's barrier up. A stand-in is
// awaited only once it has taken part, since it may know nothing of the barrier.
func (s *State) Awaited(group string) []string {
	b := s.Masking.Barriers[group]
	if b == nil || s.Groups[group] == nil {
		return nil
	}
	var awaited orderedSet[string]
	for _, member := range s.Groups[group].Members {
		task := s.holderOf(member)
		_, waits := b.Waiting[task.Name]
		if !waits && task.Goal == GoalRun && !s.WantsIsolation(task) && (task.Name == member || b.Passed[task.Name] != "") {
			awaited.add(task.Name)
		}
	}
	return awaited.take()
}

func (a Arrived) apply(t *turn) {
	task := t.ownInstance(a.Task, a.Instance)
	if task == nil || a.Ticket == "" || t.CheckArrival(a.Group, task) != nil || t.Passed(a) {
		return
	}
	if t.Masking.Barriers[a.Group] == nil {
		t.Masking.Barriers[a.Group] = &barrier{Waiting: map[string]arrival{}, Passed: map[string]string{}}
	}
	t.Masking.Barriers[a.Group].Waiting[a.Task] = arrival{bounded(a.Ticket), a.Instance, t.event.At + min(a.Timeout, LongestBarrierWait)}
}

func (g GaveUp) apply(t *turn) {
	if b := t.Masking.Barriers[g.Group]; b != nil && t.ownTask(g.Task) != nil && b.Waiting[g.Task].Ticket == g.Ticket {
		delete(b.Waiting, g.Task)
	}
}

func (t *turn) openBarrier(g *Group, b *barrier) {
	maps.DeleteFunc(b.Waiting, func(name string, a arrival) bool {
		task := t.Tasks[name]
		return task.Instance.ID != a.Instance || task.Instance.Doomed || t.WantsIsolation(task) || a.Until < t.Now
	})
	if len(b.Waiting) == 0 || len(t.Awaited(g.Name)) > 0 {
		return
	}
	for name, a := range b.Waiting {
		b.Passed[name] = a.Ticket
	}
	clear(b.Waiting)
}
