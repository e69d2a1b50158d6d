package resolve

import (
	"fmt"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

func (s *Scope) declareStable(decl syntax.Stable) {
	k := key{pos: decl.Name.Pos, name: decl.Name.Value}
	if len(s.Program.Stables) == valid.MaxStables {
		s.report.Error(k.pos, fmt.Sprintf("a policy has at most %d stable values", valid.MaxStables), "")
		return
	}
	stable := rcode.Stable{Name: k.name, Pos: k.pos, Writes: s.countOr(&decl.Writes, 1, "the number of WRITES")}
	if decl.Writers != nil {
		writers, _ := s.Entity(*decl.Writers)
		if stable.Writers = (rcode.Entity{Kind: writers.Kind, Name: writers.Name}); writers.Kind == rcode.NodeKind {
			s.report.Error(decl.Writers.Pos, "BY takes a task or a group, not a node", "")
		}
	}
	if s.declare(s.stables, k, valid.Name) {
		s.Program.Stables = append(s.Program.Stables, stable)
	}
}
