package resolve

import (
	"strconv"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/rcode"
)

func (s *Scope) assignRole(role syntax.Role) {
	for _, r := range role.Nodes {
		for number, last := s.span(r); number <= last; number++ {
			index, ok := s.node(numberKey(r.First.Pos, number))
			if !ok {
				return
			}
			node := &s.Program.Nodes[index]
			if node.Role != "" && node.Role != role.Role {
				s.report.Error(r.First.Pos, "node "+strconv.FormatInt(number, 10)+" has the role "+string(node.Role)+" already", "")
			}
			node.Role = role.Role
		}
	}
}

func (s *Scope) addInjection(injection syntax.Injection) {
	target, found := s.Entity(injection.Target)
	after, ok := s.Duration(injection.After, "the time of an injection", 0)
	if found && ok {
		s.Program.Injections = append(s.Program.Injections, rcode.Injection{
			Malicious: injection.Malicious, Target: rcode.Entity{Kind: target.Kind, Name: target.Name}, After: after,
		})
	}
}
