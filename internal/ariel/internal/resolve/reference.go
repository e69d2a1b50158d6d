package resolve

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

var kinds = []rcode.Kind{rcode.TaskKind, rcode.GroupKind, rcode.NodeKind}

func (s *Scope) namespaceOf(kind rcode.Kind) *namespace {
	switch kind {
	case rcode.NodeKind:
		return s.nodes
	case rcode.GroupKind:
		return s.groups
	default:
		return s.tasks
	}
}

func (s *Scope) keyOf(ref syntax.Ref) (key, bool) {
	if ref.Number == nil {
		return key{pos: ref.Pos, name: ref.Name}, true
	}
	number, ok := s.entityNumber(*ref.Number)
	return numberKey(ref.Pos, number), ok
}

// Entity resolves a reference to one entity. A task of EVERY NODE is a group.
func (s *Scope) Entity(ref syntax.Ref) (rcode.Target, bool) {
	kind, index, ok := s.lookUp(ref)
	if !ok {
		return rcode.Target{}, false
	}
	return s.target(kind, index), true
}

func (s *Scope) target(kind rcode.Kind, index int) rcode.Target {
	target := rcode.Target{Scope: rcode.Named, Kind: kind, Name: s.namespaceOf(kind).names[index]}
	if kind == rcode.TaskKind && s.Program.Tasks[index].EveryNode {
		target.Kind = rcode.GroupKind
	}
	return target
}

func (s *Scope) lookUp(ref syntax.Ref) (rcode.Kind, int, bool) {
	if ref.Scope != rcode.Named {
		s.report.Error(ref.Pos, "a wildcard cannot be used here", "name one entity")
		return "", 0, false
	}
	k, ok := s.keyOf(ref)
	if !ok {
		return "", 0, false
	}
	if ref.Number != nil && ref.Name != "" && len(s.kindsOf(key{name: ref.Name})) > 0 {
		return s.lookUpFused(ref, k)
	}
	kind := ref.Kind
	if kind == "" && !k.numbered {
		return s.lookUpBare(k)
	}
	if kind == "" {
		kind = rcode.TaskKind
	}
	if index, found := s.namespaceOf(kind).find(k); found {
		return kind, index, true
	}
	if index, found := s.tasks.find(k); found && !k.numbered && kind == rcode.GroupKind && s.Program.Tasks[index].EveryNode {
		return rcode.TaskKind, index, true
	}
	if !s.assume(s.namespaceOf(kind), k) {
		return "", 0, false
	}
	index, ok := s.declareAssumed(kind, k)
	return kind, index, ok
}

// lookUpFused resolves a word like n1 when something has that very name.
func (s *Scope) lookUpFused(ref syntax.Ref, numbered key) (rcode.Kind, int, bool) {
	kind, index, ok := s.lookUpBare(key{pos: ref.Pos, name: ref.Name})
	if other, found := s.namespaceOf(ref.Kind).find(numbered); ok && found && (kind != ref.Kind || other != index) {
		s.report.Error(ref.Pos, ref.Name+" is both a name and a number",
			fmt.Sprintf("write %s %s or %s %s", keyword(kind), ref.Name, keyword(ref.Kind), numbered.name))
		return "", 0, false
	}
	return kind, index, ok
}

// lookUpBare resolves a name that has no kind before it.
func (s *Scope) lookUpBare(k key) (rcode.Kind, int, bool) {
	switch found := s.kindsOf(k); {
	case len(found) == 1:
		index, _ := s.namespaceOf(found[0]).find(k)
		return found[0], index, true
	case len(found) > 1:
		s.report.Error(k.pos, fmt.Sprintf("%s is both a %s and a %s", k.name, found[0], found[1]),
			fmt.Sprintf("write %s or %s before it", keyword(found[0]), keyword(found[1])))
	case !s.partial && !s.report.Saturated():
		all := slices.Concat(s.tasks.names, s.groups.names, s.nodes.names)
		s.report.Error(k.pos, k.name+" is not declared", diag.DidYouMean(k.name, all, "declare it with TASK, GROUP or NODE"))
	}
	return "", 0, false
}

func (s *Scope) kindsOf(k key) []rcode.Kind {
	return slices.DeleteFunc(slices.Clone(kinds), func(kind rcode.Kind) bool {
		_, found := s.namespaceOf(kind).find(k)
		return !found
	})
}

func keyword(kind rcode.Kind) string { return strings.ToUpper(string(kind)) }

// assume reports an entity that is not declared. It returns true if the
// program is a fragment that may do without, and the caller then declares it.
func (s *Scope) assume(n *namespace, k key) bool {
	if s.partial || s.report.Saturated() {
		return false
	}
	suggestion := fmt.Sprintf("declare it with %s %s", strings.ToUpper(n.what), k.name)
	if k.numbered && s.input.Fragment {
		s.noteUndeclared(n, k, suggestion+" before deploying this policy")
		return true
	}
	_, isBlock := s.blocks.find(k)
	switch others := s.kindsOf(k); {
	case isBlock && n == s.tasks:
		suggestion = "it is a block, which is only called; name one of its versions"
	case k.numbered:
	case len(others) > 0 && n != s.functions:
		suggestion = fmt.Sprintf("it is a %s: write %s %s", others[0], keyword(others[0]), k.name)
	default:
		suggestion = diag.DidYouMean(k.name, n.names, suggestion)
	}
	s.report.Error(k.pos, fmt.Sprintf("%s %s is not declared", n.what, k.name), suggestion)
	return false
}

func (s *Scope) noteUndeclared(n *namespace, k key, suggestion string) {
	s.report.Warn(k.pos, fmt.Sprintf("%s %s is not declared", n.what, k.name), suggestion)
	s.Program.Undeclared = append(s.Program.Undeclared, n.what+" "+k.name)
}

func (s *Scope) declareAssumed(kind rcode.Kind, k key) (int, bool) {
	switch kind {
	case rcode.NodeKind:
		return s.node(k)
	case rcode.TaskKind:
		s.addTask(k, rcode.Task{Process: rcode.Process{Unit: valid.WithUnitSuffix(k.name)}})
	case rcode.GroupKind:
		if s.declareGroupName(k) {
			s.Program.Groups = append(s.Program.Groups, rcode.Group{Name: k.name, Pos: k.pos})
		}
	}
	return s.namespaceOf(kind).find(k)
}

// task resolves a reference that must be to a task, which may be one of EVERY NODE.
func (s *Scope) task(ref syntax.Ref, role string) (int, bool) {
	kind, index, ok := s.lookUp(ref)
	if ok && kind != rcode.TaskKind {
		s.report.Error(ref.Pos, fmt.Sprintf("%s must be a task, not a %s", role, kind), "")
		return 0, false
	}
	return index, ok
}

// SingleTask resolves a reference that must be to exactly one task, and returns its name.
func (s *Scope) SingleTask(ref syntax.Ref, role string) string {
	index, ok := s.task(ref, role)
	if !ok {
		return ""
	}
	task := s.Program.Tasks[index]
	if task.EveryNode {
		s.report.Error(ref.Pos, fmt.Sprintf("%s must be one task, but %s runs on EVERY NODE", role, task.Name), "")
	}
	return task.Name
}

// Watched resolves a watchdog's own number to the task that it watches, and anything else as Entity does.
func (s *Scope) Watched(ref syntax.Ref) (rcode.Target, bool) {
	if index, found := s.watchdogNamedBy(ref); found {
		return s.target(rcode.TaskKind, index), true
	}
	return s.Entity(ref)
}

func (s *Scope) watchdogNamedBy(ref syntax.Ref) (int, bool) {
	if ref.Scope != rcode.Named || ref.Number == nil || ref.Kind != "" && ref.Kind != rcode.TaskKind {
		return 0, false
	}
	number, ok := s.entityNumber(*ref.Number)
	index, found := s.watchdogs[number]
	return index, ok && found
}

// LacksWatchdog reports whether a target is a task that no watchdog is known to watch.
func (s *Scope) LacksWatchdog(target rcode.Target) bool {
	index, found := s.tasks.find(key{name: target.Name})
	return found && !s.partial && target.Kind == rcode.TaskKind && s.Program.Tasks[index].Watchdog == nil
}

// ErrorType evaluates the type of error in ERR or REMOVE.
func (s *Scope) ErrorType(n syntax.Number) rcode.ErrorType {
	value, ok := s.integerIn(n, "a type of error", -int64(len(rcode.ErrorTypeNames())), math.MaxInt32)
	if ok && value == 0 {
		s.report.Error(n.Pos, "no error has type 0", "an application's types count from 1")
	}
	return rcode.ErrorType(value)
}
