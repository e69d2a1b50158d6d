package resolve

import (
	"fmt"
	"net/netip"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

func (s *Scope) declareGroupName(k key) bool {
	if index, found := s.tasks.find(key{name: k.name}); found && s.Program.Tasks[index].EveryNode {
		s.report.Error(k.pos, "group "+k.name+" is declared twice", "a task of EVERY NODE declares a group of its name")
	}
	return s.declare(s.groups, k, valid.Name)
}

func (s *Scope) declareGroup(decl syntax.Group) {
	k, ok := s.identify(decl.Identity)
	if !ok || !s.declareGroupName(k) {
		return
	}
	// The group takes its place first, since resolving a member may assume another.
	index := len(s.Program.Groups)
	s.Program.Groups = append(s.Program.Groups, rcode.Group{})
	group := rcode.Group{Name: k.name, Pos: k.pos, Exclusive: decl.Exclusive, Address: s.prefix(decl.Address, valid.Address)}
	if group.Address.IsValid() {
		s.claimAddress(decl, group.Name, group.Address.Addr())
	}
	if len(decl.Members) == 0 {
		s.report.Warn(k.pos, "group "+k.name+" has no members", "")
	}
	if s.members += len(decl.Members); s.members > valid.MaxMembers {
		s.report.Error(k.pos, fmt.Sprintf("the groups of a policy have at most %d members in all", valid.MaxMembers), "")
	}
	listed := map[int]bool{}
	each(s, decl.Members, func(ref syntax.Ref) {
		member, ok := s.task(ref, "a member of a group")
		if !ok {
			return
		}
		task := s.Program.Tasks[member]
		if listed[member] {
			s.report.Warn(ref.Pos, "task "+task.Name+" is listed twice", "remove one")
			return
		}
		listed[member], group.Members = true, append(group.Members, task.Name)
		if group.Exclusive {
			s.claimExclusive(ref.Pos, task, group.Name)
		}
	})
	s.Program.Groups[index] = group
}

func (s *Scope) claimAddress(decl syntax.Group, group string, address netip.Addr) {
	if !decl.Exclusive {
		s.report.Error(decl.Address.Pos, "ADDRESS needs EXCLUSIVE, or several hosts would hold it at once", "add EXCLUSIVE to the group")
	}
	if rival, taken := s.addresses[address]; taken {
		s.report.Error(decl.Address.Pos, fmt.Sprintf("%s is the address of group %s already", address, rival), "")
	}
	s.addresses[address] = group
}

func (s *Scope) claimExclusive(pos syntax.Pos, task rcode.Task, group string) {
	if rival, taken := s.exclusive[task.Name]; taken {
		s.report.Error(pos, fmt.Sprintf("task %s is in the exclusive group %s already", task.Name, rival), "a task is in at most one")
	}
	if task.Standby == rcode.WarmSpare {
		s.report.Error(pos, fmt.Sprintf("the warm spare %s would run beside another member of an exclusive group", task.Name), "make it a plain SPARE")
	}
	s.exclusive[task.Name] = group
}
