package supervisor

import (
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
)

// fact is one reason for which an atom holds.
type fact struct {
	atom   int
	entity rcode.Entity
	// stamp is zero where the atom holds because nothing has happened yet.
	stamp Stamp
}

// rangeOf lists the tasks and nodes that an atom asks about.
func (s *State) rangeOf(target rcode.Target) []rcode.Entity {
	var entities []rcode.Entity
	named := rcode.Entity{Kind: target.Kind, Name: target.Name}
	switch {
	case target.Scope == rcode.Named && target.Kind == rcode.GroupKind:
		entities = entitiesOf(s.TasksOf(named))
	case target.Scope == rcode.Named && s.exists(named):
		entities = append(entities, named)
	case target.Scope == rcode.Every:
		if target.Kind != rcode.NodeKind {
			for _, task := range s.index.tasks {
				if target.Kind != rcode.GroupKind || len(s.index.groupsOf[task.Name]) > 0 {
					entities = append(entities, taskEntity(task.Name))
				}
			}
		}
		if target.Kind == rcode.NodeKind || target.Kind == "" {
			for _, node := range s.index.nodes {
				if node.Member {
					entities = append(entities, nodeEntity(node.Name))
				}
			}
		}
	}
	return entities
}

func entitiesOf(tasks []*Task) []rcode.Entity {
	entities := make([]rcode.Entity, len(tasks))
	for i, task := range tasks {
		entities[i] = taskEntity(task.Name)
	}
	return entities
}

// test lists the facts that satisfy an atom.
func (s *State) test(index int, atom *rcode.Atom) []fact {
	if atom.Predicate == rcode.VariableValue {
		v := s.Variables[atom.Variable]
		if !atom.Compare.Holds(float64(v.Value), atom.Value) {
			return nil
		}
		return []fact{{index, variableEntity(atom.Variable), v.Stamp}}
	}
	facts := s.testRange(index, atom, atom.Target)
	if atom.Predicate == rcode.Deadlocked {
		others := s.testRange(index, atom, atom.Other)
		if len(facts) == 0 || len(others) == 0 {
			return nil
		}
		for _, other := range others {
			if !slices.Contains(facts, other) {
				facts = append(facts, other)
			}
		}
		if len(facts) < 2 {
			return nil
		}
	}
	return facts
}

func (s *State) testRange(index int, atom *rcode.Atom, target rcode.Target) []fact {
	var facts []fact
	for _, e := range s.candidates(atom, target) {
		if stamp, holds := s.subject(e).satisfies(atom); holds {
			facts = append(facts, fact{index, e, stamp})
		}
	}
	return facts
}

// subject is what atoms can ask of a task and of a node alike.
type subject struct {
	health   *Health
	marks    *Marks
	restarts int
	phase    int64
}

func (s *State) subject(e rcode.Entity) subject {
	if e.Kind == rcode.NodeKind {
		node := s.Nodes[e.Name]
		return subject{&node.Health, &node.Marks, node.Reboots, 0}
	}
	task := s.Tasks[e.Name]
	marks := &task.Marks
	if rebooted := s.Nodes[task.Node].Marks.Rebooted; rebooted != 0 {
		withNode := task.Marks
		withNode.Rebooted = rebooted
		marks = &withNode
	}
	return subject{&task.Health, marks, task.Restarts, task.Phase}
}

func (e subject) satisfies(atom *rcode.Atom) (stamp Stamp, holds bool) {
	if value, stamp, isNumber := e.number(atom.Predicate); isNumber {
		return stamp, atom.Compare.Holds(value, atom.Value)
	}
	stamp = e.since(atom.Predicate)
	return stamp, stamp != 0
}

func (e subject) number(p rcode.Predicate) (value float64, stamp Stamp, ok bool) {
	switch p {
	case rcode.ErrorCount:
		return float64(e.health.Errors()), e.health.CountStamp, true
	case rcode.LastErrorType:
		return float64(e.health.Last.Type), e.health.Last.Stamp, true
	case rcode.AlphaScore:
		return e.health.Score, e.health.Last.Stamp, true
	case rcode.Phase:
		return float64(e.phase), e.marks.Phase, true
	case rcode.RestartCount:
		return float64(e.restarts), e.marks.Restarted, true
	default:
		return 0, 0, false
	}
}

func (e subject) since(p rcode.Predicate) Stamp {
	switch p {
	case rcode.Faulty:
		return e.health.newest().Stamp
	case rcode.Transient, rcode.Permanent:
		if e.health.Permanent() == (p == rcode.Permanent) {
			return e.health.newest().Stamp
		}
	case rcode.Silent, rcode.Deadlocked:
		if i := slices.IndexFunc(e.health.Open, ofType(rcode.WatchdogError)); i >= 0 && (p == rcode.Silent || e.marks.Present != 0) {
			return e.health.Open[i].Stamp
		}
	case rcode.Running:
		return e.marks.Running
	case rcode.Present:
		return e.marks.Present
	case rcode.Started:
		return e.marks.Started
	case rcode.Restarted:
		return e.marks.Restarted
	case rcode.Rebooted:
		return e.marks.Rebooted
	case rcode.Reintegrated:
		return e.marks.Reintegrated
	case rcode.Stopped:
		return e.marks.Stopped
	case rcode.Isolated:
		return e.marks.Isolated
	case rcode.Fired:
		return e.marks.Fired
	default:
	}
	return 0
}

// isError is true of the predicates whose facts are open errors.
func isError(p rcode.Predicate) bool {
	return p == rcode.Faulty || p == rcode.Transient || p == rcode.Permanent || p == rcode.Silent
}

// isCondition is true of the predicates that describe how things stand, and
// not something that happened.
func isCondition(p rcode.Predicate) bool {
	return p == rcode.Running || p == rcode.Present || p == rcode.Stopped || p == rcode.Isolated || p == rcode.VariableValue
}

// describe says that an atom held, and with what value.
func (s *State) describe(atom *rcode.Atom, f fact) string {
	if f.entity.Kind == variableKind {
		return fmt.Sprintf("%s: it is %d", atom.Text, s.Variables[atom.Variable].Value)
	}
	e := s.subject(f.entity)
	value, _, isNumber := e.number(atom.Predicate)
	switch {
	case atom.Predicate == rcode.LastErrorType:
		return fmt.Sprintf("%s: for %s it is %s", atom.Text, f.entity.Name, e.health.Last.Type)
	case isNumber:
		return fmt.Sprintf("%s: for %s it is %.10g", atom.Text, f.entity.Name, value)
	case isError(atom.Predicate):
		return fmt.Sprintf("%s: %s has an open %s error, %s", atom.Text, f.entity.Name, e.health.newest().Type, e.health.describeScore())
	}
	return fmt.Sprintf("%s: true of %s", atom.Text, f.entity.Name)
}
