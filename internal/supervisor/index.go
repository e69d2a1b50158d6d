package supervisor

import (
	"maps"
	"slices"
	"strings"

	"rel/internal/ariel/rcode"
)

// index holds what is derived from the policy and the membership, so that an
// event costs no more in a large system than in a small one.
type index struct {
	tasks  []*Task
	nodes  []*Node
	groups []*Group

	tasksOn  map[string][]*Task
	groupsOf map[string][]*Group
	// neededBy lists, by task, the tasks that wait for it to run.
	neededBy  map[string][]*Task
	functions map[string]*rcode.Function
	sections  map[string]*rcode.Section
	// blocks is by lower-case name, and blocksOf by version or spare.
	blocks   map[string]*rcode.Block
	blocksOf map[string][]*rcode.Block

	// satisfying lists in name order, for each atom on a wildcard, the tasks of which it holds.
	satisfying map[*rcode.Atom][]*Task

	// readers lists, by task, node or variable, the sections whose guards read it.
	readers map[rcode.Entity][]int
}

// variableKind lets a variable stand where an entity does, in facts and in the index.
const variableKind rcode.Kind = "variable"

func taskEntity(name string) rcode.Entity  { return rcode.Entity{Kind: rcode.TaskKind, Name: name} }
func nodeEntity(name string) rcode.Entity  { return rcode.Entity{Kind: rcode.NodeKind, Name: name} }
func groupEntity(name string) rcode.Entity { return rcode.Entity{Kind: rcode.GroupKind, Name: name} }

func variableEntity(v rcode.Variable) rcode.Entity {
	return rcode.Entity{Kind: variableKind, Name: string(v)}
}

func inNameOrder[V comparable](m map[string]V) []V {
	values := make([]V, 0, len(m))
	for _, name := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[name])
	}
	return values
}

func (s *State) reindex() {
	s.index = index{
		tasks:      inNameOrder(s.Tasks),
		nodes:      inNameOrder(s.Nodes),
		groups:     inNameOrder(s.Groups),
		tasksOn:    map[string][]*Task{},
		groupsOf:   map[string][]*Group{},
		neededBy:   map[string][]*Task{},
		functions:  map[string]*rcode.Function{},
		sections:   map[string]*rcode.Section{},
		satisfying: map[*rcode.Atom][]*Task{},
		readers:    map[rcode.Entity][]int{},
	}
	x := &s.index
	s.indexBlocks()
	for _, g := range x.groups {
		for _, member := range g.Members {
			x.groupsOf[member] = append(x.groupsOf[member], g)
		}
	}
	for _, task := range x.tasks {
		x.tasksOn[task.Node] = append(x.tasksOn[task.Node], task)
		for _, need := range task.Spec.Needs {
			for _, needed := range s.TasksOf(need) {
				x.neededBy[needed.Name] = append(x.neededBy[needed.Name], task)
			}
		}
	}
	for i := range s.program.Functions {
		x.functions[s.program.Functions[i].Name] = &s.program.Functions[i]
	}
	for i := range s.program.Sections {
		section := &s.program.Sections[i]
		x.sections[section.ID] = section
		for j, atom := range section.Atoms {
			if atom.Target.Scope == rcode.Every && atom.Target.Kind != rcode.NodeKind {
				x.satisfying[&section.Atoms[j]] = nil
			}
			for _, read := range s.reads(atom) {
				x.readers[read] = append(x.readers[read], i)
			}
		}
	}
	for _, task := range x.tasks {
		s.reviewWildcards(task)
	}
}

// reviewWildcards brings a task's place in index.satisfying up to date.
func (s *State) reviewWildcards(task *Task) {
	for atom, tasks := range s.index.satisfying { // The entries are independent, so their order does not matter.
		i, listed := slices.BinarySearchFunc(tasks, task.Name, func(t *Task, name string) int { return strings.Compare(t.Name, name) })
		switch _, holds := s.subject(taskEntity(task.Name)).satisfies(atom); {
		case holds && !listed:
			s.index.satisfying[atom] = slices.Insert(tasks, i, task)
		case listed && !holds:
			s.index.satisfying[atom] = slices.Delete(tasks, i, i+1)
		}
	}
}

// anything is the key under which wildcards are indexed.
var anything = rcode.Entity{}

func (s *State) reads(atom rcode.Atom) []rcode.Entity {
	switch {
	case atom.Predicate == rcode.VariableValue:
		return []rcode.Entity{variableEntity(atom.Variable)}
	case atom.Target.Scope == rcode.Every || atom.Other.Scope == rcode.Every:
		return []rcode.Entity{anything}
	}
	return append(s.rangeOf(atom.Target), s.rangeOf(atom.Other)...)
}

// AllTasks lists the tasks in name order. The caller must not change the list.
func (s *State) AllTasks() []*Task { return s.index.tasks }

// AllNodes lists the nodes in name order. The caller must not change the list.
func (s *State) AllNodes() []*Node { return s.index.nodes }

// AllGroups lists the groups in name order. The caller must not change the list.
func (s *State) AllGroups() []*Group { return s.index.groups }

// TasksOf lists a task, the members of a group, or the tasks on a node.
func (s *State) TasksOf(e rcode.Entity) []*Task {
	var tasks []*Task
	switch e.Kind {
	case rcode.TaskKind:
		if task := s.Tasks[e.Name]; task != nil {
			tasks = append(tasks, task)
		}
	case rcode.GroupKind:
		if g := s.Groups[e.Name]; g != nil {
			for _, member := range g.Members {
				tasks = append(tasks, s.Tasks[member])
			}
		}
	case rcode.NodeKind:
		return s.index.tasksOn[e.Name]
	}
	return tasks
}

// Find lists the task, group and node, in that order, that have a name,
// ignoring case.
func (s *State) Find(name string) []rcode.Entity {
	var found []rcode.Entity
	for _, task := range s.index.tasks {
		if strings.EqualFold(task.Name, name) {
			found = append(found, taskEntity(task.Name))
		}
	}
	for _, g := range s.index.groups {
		if strings.EqualFold(g.Name, name) {
			found = append(found, groupEntity(g.Name))
		}
	}
	if node := s.Nodes[strings.ToLower(name)]; node != nil {
		found = append(found, nodeEntity(node.Name))
	}
	return found
}

func (s *State) exists(e rcode.Entity) bool {
	switch e.Kind {
	case rcode.TaskKind:
		return s.Tasks[e.Name] != nil
	case rcode.GroupKind:
		return s.Groups[e.Name] != nil
	case rcode.NodeKind:
		return s.Nodes[e.Name] != nil
	}
	return false
}
