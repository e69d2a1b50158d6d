package supervisor

import (
	"slices"

	"rel/internal/ariel/rcode"
)

// aim is one entity that a step acts on. Targets are resolved when a branch
// fires, not when the step's turn comes.
type aim struct {
	rcode.Entity
	// Incarnation is the one that a restart is meant for, and Boot the boot
	// that a reboot is meant for: once they are over there is nothing to do.
	Incarnation uint64 `json:"incarnation,omitempty"`
	Boot        string `json:"boot,omitempty"`
	// Swept is set if the task was reached through a group or a wildcard.
	Swept bool `json:"swept,omitempty"`
	Done  bool `json:"done,omitempty"`
}

// resolve lists the entities that an action's target stands for.
func (m *machine) resolve(target rcode.Target, cause []fact) []rcode.Entity {
	var entities []rcode.Entity
	switch target.Scope {
	case rcode.Named:
		return []rcode.Entity{{Kind: target.Kind, Name: target.Name}}
	case rcode.Every:
		return m.asGroupsIfAsked(target, m.rangeOf(target))
	case rcode.Matched:
		for _, f := range cause {
			if f.atom == target.Atom && f.entity.Kind != variableKind {
				entities = append(entities, f.entity)
			}
		}
		entities = m.asGroupsIfAsked(m.section.Atoms[target.Atom].Target, entities)
	case rcode.Unmatched:
		entities = m.unmatched(target.Atom)
	}
	if target.Kind != "" {
		return m.project(entities, target.Kind)
	}
	return entities
}

// asGroupsIfAsked turns the tasks that G* ranges over back into groups.
func (s *State) asGroupsIfAsked(target rcode.Target, tasks []rcode.Entity) []rcode.Entity {
	if target.Scope == rcode.Every && target.Kind == rcode.GroupKind {
		return s.project(tasks, rcode.GroupKind)
	}
	return tasks
}

func (m *machine) unmatched(atom int) []rcode.Entity {
	target := m.section.Atoms[atom].Target
	var satisfied []rcode.Entity
	for _, f := range m.matches[atom] {
		satisfied = append(satisfied, f.entity)
	}
	matched := map[rcode.Entity]bool{}
	for _, e := range m.asGroupsIfAsked(target, satisfied) {
		matched[e] = true
	}
	return slices.DeleteFunc(m.asGroupsIfAsked(target, m.rangeOf(target)), func(e rcode.Entity) bool { return matched[e] })
}

// project lists, once each, the tasks, nodes or groups of some entities.
func (s *State) project(entities []rcode.Entity, kind rcode.Kind) []rcode.Entity {
	var projected orderedSet[rcode.Entity]
	for _, e := range entities {
		if e.Kind == kind {
			projected.add(e)
			continue
		}
		for _, task := range s.TasksOf(e) {
			switch kind {
			case rcode.TaskKind:
				projected.add(taskEntity(task.Name))
			case rcode.NodeKind:
				projected.add(nodeEntity(task.Node))
			case rcode.GroupKind:
				for _, g := range s.index.groupsOf[task.Name] {
					projected.add(groupEntity(g.Name))
				}
			}
		}
	}
	return projected.take()
}

// aims lists the tasks and nodes that an action acts on. Only an exclusive
// group that is started stays a group, since it chooses its own member.
func (m *machine) aims(action *rcode.Action, f *frame) []aim {
	entities := m.resolve(action.Target, f.cause)
	switch action.Verb {
	case rcode.Reboot:
		entities = m.project(entities, rcode.NodeKind)
	case rcode.Send, rcode.Warn, rcode.RemovePhase, rcode.Clear, rcode.Replace:
		entities = m.project(entities, rcode.TaskKind)
	default:
	}
	var aims []aim
	added := map[rcode.Entity]bool{}
	add := func(e rcode.Entity, swept bool) {
		if !added[e] && m.exists(e) {
			added[e] = true
			aims = append(aims, m.aimAt(e, swept, f))
		}
	}
	for _, e := range entities {
		if g := m.Groups[e.Name]; e.Kind != rcode.GroupKind || g != nil && g.Exclusive && action.Verb == rcode.Start {
			add(e, action.Target.Scope == rcode.Every || action.Target.Scope == rcode.Unmatched)
			continue
		}
		for _, task := range m.TasksOf(e) {
			add(taskEntity(task.Name), true)
		}
	}
	return aims
}

func (m *machine) aimAt(e rcode.Entity, swept bool, f *frame) aim {
	a := aim{Entity: e, Swept: swept}
	switch e.Kind {
	case rcode.NodeKind:
		a.Boot = m.Nodes[e.Name].Boot
	case rcode.TaskKind:
		task := m.Tasks[e.Name]
		a.Incarnation = task.Incarnation
		// A restart for an error is meant for the incarnation that had it.
		if newest := task.Health.newest(); newest.Stamp != 0 && newest.Incarnation != task.Incarnation {
			f.guard.walk(func(v *verdict) {
				if slices.ContainsFunc(v.facts, func(f fact) bool { return f.stamp == newest.Stamp }) {
					a.Incarnation = newest.Incarnation
				}
			})
		}
	case rcode.GroupKind:
	}
	return a
}
