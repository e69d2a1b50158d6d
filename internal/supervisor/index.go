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

	voters   []*Node
	members  int
	tasksOn  map[string][]*Task
	groupsOf map[string][]*Group
	// neededBy lists, by task or group, the tasks that wait for it to run.
	neededBy map[rcode.Entity][]*Task
	// running counts, for each of those, its tasks that run.
	running map[rcode.Entity]int

	// satisfying lists, in order, the places in its span of which an atom holds.
	satisfying map[question][]int

	// The rest is not changed once it is built, and so clones share it.

	functions map[string]*rcode.Function
	sections  map[string]*rcode.Section
	// blocks is by lower-case name, and blocksOf by version or spare.
	blocks   map[string]*rcode.Block
	blocksOf map[string][]*rcode.Block
	// readers lists, by task, node or variable, the sections whose guards read it.
	readers  map[rcode.Entity][]int
	spans    map[rcode.Target]*span
	placesOf map[rcode.Entity][]spanPlace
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
		satisfying: map[question][]int{},
		functions:  map[string]*rcode.Function{},
		sections:   map[string]*rcode.Section{},
		readers:    map[rcode.Entity][]int{},
		spans:      map[rcode.Target]*span{},
		placesOf:   map[rcode.Entity][]spanPlace{},
	}
	x := &s.index
	s.linkIndex()
	s.indexBlocks()
	for i := range s.program.Functions {
		x.functions[s.program.Functions[i].Name] = &s.program.Functions[i]
	}
	for i := range s.program.Sections {
		section := &s.program.Sections[i]
		x.sections[section.ID] = section
		for j, atom := range section.Atoms {
			for _, target := range []rcode.Target{atom.Target, atom.Other} {
				if isWide(target) {
					s.indexSpan(&section.Atoms[j], target)
				}
			}
			for _, read := range s.reads(atom) {
				x.readers[read] = append(x.readers[read], i)
			}
		}
	}
}

// linkIndex builds the lists that point at the index's tasks, nodes and groups.
func (s *State) linkIndex() {
	x := &s.index
	x.voters, x.members = nil, 0
	x.tasksOn, x.groupsOf = make(map[string][]*Task, len(x.nodes)), make(map[string][]*Group, len(x.tasks))
	x.neededBy, x.running = map[rcode.Entity][]*Task{}, map[rcode.Entity]int{}
	for _, node := range x.nodes {
		if node.Member {
			x.members++
		}
		if node.Voter {
			x.voters = append(x.voters, node)
		}
	}
	for _, g := range x.groups {
		for _, member := range g.Members {
			x.groupsOf[member] = append(x.groupsOf[member], g)
		}
	}
	for _, task := range x.tasks {
		x.tasksOn[task.Node] = append(x.tasksOn[task.Node], task)
		for _, need := range task.Spec.Needs {
			x.neededBy[need] = append(x.neededBy[need], task)
		}
	}
	for need := range x.neededBy {
		for _, task := range s.TasksOf(need) {
			if task.Marks.Running != 0 {
				x.running[need]++
			}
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
