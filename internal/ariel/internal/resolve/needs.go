package resolve

import (
	"fmt"
	"slices"
	"strings"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// need is a NEEDS attribute, kept until all tasks and groups are declared.
type need struct {
	task int
	ref  syntax.Ref
}

func (s *Scope) resolveNeeds() {
	var graph valid.Graph[rcode.Entity]
	each(s, s.needs, func(n need) {
		target, ok := s.Entity(n.ref)
		task := &s.Program.Tasks[n.task]
		switch needed := (rcode.Entity{Kind: target.Kind, Name: target.Name}); {
		case !ok || slices.Contains(task.Needs, needed):
		case target.Kind == rcode.NodeKind:
			s.report.Error(n.ref.Pos, "NEEDS takes a task or a group, not a node", "")
		case len(task.Needs) == valid.MaxNeeds:
			s.report.Error(n.ref.Pos, fmt.Sprintf("a task needs at most %d others", valid.MaxNeeds), "")
		default:
			task.Needs = append(task.Needs, needed)
			graph.Add(s.taskEntity(task.Name), needed)
		}
	})
	for _, group := range s.Program.Groups {
		for _, member := range group.Members {
			graph.Add(rcode.Entity{Kind: rcode.GroupKind, Name: group.Name}, s.taskEntity(member))
		}
	}
	if cycle := graph.Cycle(); cycle != nil {
		s.reportCycle(cycle)
	}
}

// taskEntity gives a task as rules see it: one of EVERY NODE is a group.
func (s *Scope) taskEntity(name string) rcode.Entity {
	index, _ := s.tasks.find(key{name: name})
	return rcode.Entity{Kind: s.target(rcode.TaskKind, index).Kind, Name: name}
}

func (s *Scope) reportCycle(cycle []rcode.Entity) {
	var pos syntax.Pos
	var names []string
	for _, entity := range append(cycle, cycle[0]) {
		names = append(names, entity.Name)
		if index, found := s.tasks.find(key{name: entity.Name}); found && pos.Line == 0 {
			pos = s.tasks.places[index]
		}
	}
	s.report.Error(pos, "NEEDS goes round in a circle: "+strings.Join(names, " -> "), "remove one of them")
}
