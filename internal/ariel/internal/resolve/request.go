package resolve

import (
	"maps"
	"slices"

	"rel/internal/ariel/rcode"
)

// BindVersions finds each block's spares, and the tasks that are run for each
// request. It needs the program's sections, since REPLACE says what is a spare.
func (s *Scope) BindVersions() {
	swaps := s.swaps()
	answers := map[string]bool{}
	for i := range s.Program.Blocks {
		block := &s.Program.Blocks[i]
		block.Spares = sparesOf(block, swaps)
		for _, version := range block.Versions {
			answers[version.Task] = true
		}
		for _, spare := range block.Spares {
			answers[spare] = true
		}
	}
	for i := range s.Program.Tasks {
		task := &s.Program.Tasks[i]
		task.PerRequest = answers[task.Name] && task.Process.Unit == "" && !s.longRunning[task.Name]
		if feature := s.needsProcess(task); task.PerRequest && feature != "" {
			s.report.Error(task.Pos, "task "+task.Name+" is a command that is run for each request, and so cannot have "+feature,
				"remove that, or mark the task LONG-RUNNING if it serves requests through the client library")
		}
	}
}

// needsProcess names a feature of a task that has no meaning without a lasting process.
func (s *Scope) needsProcess(task *rcode.Task) string {
	switch process := task.Process; {
	case process.Notify:
		return "NOTIFY"
	case process.Network.IsValid():
		return "NETWORK"
	case process.MemoryBytes != 0:
		return "MEMORY"
	case process.CPUPercent != 0:
		return "CPU"
	case task.Watchdog != nil:
		return "a WATCHDOG"
	case len(task.Probes) > 0:
		return "a PROBE"
	case task.Standby == rcode.WarmSpare:
		return "WARM SPARE"
	case s.exclusive[task.Name] != "":
		return "a place in an EXCLUSIVE group"
	}
	return ""
}

// taskRange is what one side of a REPLACE may stand for. The zero value is any task.
type taskRange = rcode.Entity

// swap says that tasks in one range may be replaced by those in another.
type swap struct{ leaving, coming map[string]bool }

func (s *Scope) swaps() []swap {
	if len(s.Program.Blocks) == 0 {
		return nil
	}
	members := map[taskRange]map[string]bool{}
	list := func(r taskRange) map[string]bool {
		if members[r] == nil {
			members[r] = s.tasksIn(r)
		}
		return members[r]
	}
	var swaps []swap
	seen := map[[2]taskRange]bool{}
	for _, section := range s.Program.Sections {
		for _, action := range section.Actions {
			if action.Verb != rcode.Replace {
				continue
			}
			if sides := [2]taskRange{rangeOf(section, action.Target), rangeOf(section, action.Other)}; !seen[sides] {
				seen[sides] = true
				swaps = append(swaps, swap{list(sides[0]), s.substitutes(sides[1], list(sides[1]))})
			}
		}
	}
	return swaps
}

func rangeOf(section rcode.Section, target rcode.Target) taskRange {
	if target.Scope == rcode.Matched || target.Scope == rcode.Unmatched {
		if target.Kind == rcode.GroupKind {
			return taskRange{}
		}
		target = section.Atoms[target.Atom].Target
	}
	if target.Scope != rcode.Named || target.Kind == rcode.NodeKind {
		return taskRange{}
	}
	return taskRange{Kind: target.Kind, Name: target.Name}
}

func (s *Scope) tasksIn(r taskRange) map[string]bool {
	names := []string{r.Name}
	switch index, isGroup := s.groups.find(key{name: r.Name}); {
	case r.Name == "":
		names = s.tasks.names
	case r.Kind == rcode.GroupKind && isGroup:
		names = s.Program.Groups[index].Members
	}
	set := map[string]bool{}
	for _, name := range names {
		set[name] = true
	}
	return set
}

// substitutes keeps, of a range, a task that is named by itself, or else the spares.
func (s *Scope) substitutes(r taskRange, tasks map[string]bool) map[string]bool {
	kept := maps.Clone(tasks)
	maps.DeleteFunc(kept, func(name string, _ bool) bool {
		index, found := s.tasks.find(key{name: name})
		return !found || s.Program.Tasks[index].EveryNode || r.Kind != rcode.TaskKind && s.Program.Tasks[index].Standby == ""
	})
	return kept
}

// sparesOf lists the tasks that may replace a version, or one that has replaced it.
func sparesOf(block *rcode.Block, swaps []swap) []string {
	var reached []string
	known := map[string]bool{}
	for _, version := range block.Versions {
		reached, known[version.Task] = append(reached, version.Task), true
	}
	used := make([]bool, len(swaps))
	for next := 0; next < len(reached); next++ {
		for i, sw := range swaps {
			if used[i] || !sw.leaving[reached[next]] {
				continue
			}
			used[i] = true
			for _, name := range slices.Sorted(maps.Keys(sw.coming)) {
				if !known[name] {
					reached, known[name] = append(reached, name), true
				}
			}
		}
	}
	if spares := reached[len(block.Versions):]; len(spares) > 0 {
		return spares
	}
	return nil
}
