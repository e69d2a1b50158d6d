package supervisor

import (
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// Maintenance withholds what rules, the default action and fencing would do
// to an entity. Operators' commands still work.
type Maintenance struct {
	// Target is the zero Entity for everything.
	Target rcode.Entity `json:"target,omitzero"`
	// Until is the log time of its expiry, or zero.
	Until time.Duration `json:"until,omitempty"`
	User  string        `json:"user"`
}

// InMaintenance finds the maintenance that covers an entity: its own, or for a
// task that of its node or of a group, or that of everything.
func (s *State) InMaintenance(e rcode.Entity) (Maintenance, bool) {
	for _, m := range s.Maintenance {
		if m.Target == e || m.Target == (rcode.Entity{}) {
			return m, true
		}
		if task := s.Tasks[e.Name]; e.Kind == rcode.TaskKind && task != nil {
			inGroup := slices.ContainsFunc(s.index.groupsOf[task.Name], func(g *Group) bool { return m.Target == groupEntity(g.Name) })
			if inGroup || m.Target == nodeEntity(task.Node) {
				return m, true
			}
		}
	}
	return Maintenance{}, false
}

func (s *State) withholds(e rcode.Entity) bool {
	_, covered := s.InMaintenance(e)
	return covered
}

func (t *turn) setMaintenance(c Command, on bool) {
	t.Maintenance = slices.DeleteFunc(t.Maintenance, func(m Maintenance) bool { return m.Target == c.Target })
	if on {
		m := Maintenance{Target: c.Target, User: bounded(c.User)}
		if c.For > 0 {
			m.Until = t.now + c.For
		}
		t.Maintenance = append(t.Maintenance, m)
	}
	t.maintenanceChanged()
}

func (t *turn) expireMaintenance() {
	t.Maintenance = slices.DeleteFunc(t.Maintenance, func(m Maintenance) bool {
		expired := m.Until != 0 && m.Until <= t.now
		if expired {
			t.note(EntryOperator, m.Target, fmt.Sprintf("the maintenance that %s began has expired", m.User))
		}
		return expired
	})
	t.maintenanceChanged()
}

// maintenanceChanged sets the timer of the next expiry, and deals with what is
// still wrong where maintenance has ended.
func (t *turn) maintenanceChanged() {
	t.Timers = slices.DeleteFunc(t.Timers, func(tm timer) bool { return tm.Kind == maintenanceTimer })
	var next, current time.Duration
	for _, m := range t.Maintenance {
		if m.Until != 0 && (next == 0 || m.Until < next) {
			next = m.Until
		}
	}
	t.moveTimer(&current, timer{At: next, Kind: maintenanceTimer, Owner: t.deputy("")})

	for _, task := range t.index.tasks {
		if t.withholds(taskEntity(task.Name)) {
			continue
		}
		if task.Neglected {
			task.Neglected, task.Cause = false, t.cause
			t.raiseAgain(task)
		}
		if task.Exclusive != "" {
			t.dueGroups.add(t.Groups[task.Exclusive])
		}
	}
	for _, node := range t.index.nodes {
		if node.Unfenced {
			t.fenceIfNeeded(node)
		}
	}
}
