package resolve

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

const (
	minMemory = 64 << 10
	// needBytes is about what one NEEDS takes up in a program.
	needBytes = 32
)

type networkKey struct {
	node   string
	subnet netip.Prefix
}

func (s *Scope) declareTasks(tasks []syntax.Task) {
	namesakes := map[string]int{}
	for _, task := range tasks {
		if isClassic(task) && task.Last == nil {
			namesakes[valid.Fold(task.Name.Value)]++
		}
	}
	each(s, tasks, func(decl syntax.Task) {
		task := rcode.Task{EveryNode: decl.EveryNode, Standby: decl.Standby, Process: s.process(decl)}
		if decl.Node != nil {
			task.Node = s.nodeOfTask(*decl.Node)
		}
		for _, k := range s.taskKeys(decl) {
			instance := task
			if decl.Unit == nil && decl.Command == nil {
				instance.Process.Unit = s.unitNamedAfter(k, isClassic(decl))
			}
			// A classic name is only a label, which several tasks may share.
			if isClassic(decl) && namesakes[valid.Fold(k.name)] > 1 {
				k.name += "." + strconv.FormatInt(k.number, 10)
				s.report.Warn(k.pos, "several tasks have this name, so this one is called "+k.name, "give each a name of its own")
			}
			if !s.addTask(k, instance) {
				continue
			}
			s.longRunning[k.name] = decl.LongRunning
			for _, ref := range decl.Needs {
				s.needs = append(s.needs, need{len(s.Program.Tasks) - 1, ref})
			}
			if s.taskBytes += len(k.name) + sizeOf(task.Process) + needBytes*len(decl.Needs); s.taskBytes > 2*valid.MaxPolicyBytes {
				s.report.Error(k.pos, "the tasks are too large in all, once their ranges are expanded", "")
				s.partial = true
				return
			}
		}
	})
}

func isClassic(task syntax.Task) bool {
	return task.TaskID != nil && task.Number != nil && task.Name != nil
}

func (s *Scope) nodeOfTask(ref syntax.Ref) string {
	if k, ok := s.keyOf(ref); ok {
		if index, ok := s.node(k); ok {
			return s.nodes.names[index]
		}
	}
	return ""
}

// taskKeys lists the tasks that a declaration is for: one, or a range.
func (s *Scope) taskKeys(decl syntax.Task) []key {
	var keys []key
	if decl.Last != nil {
		for number, last := s.span(syntax.Range{First: *decl.Number, Last: *decl.Last}); number <= last; number++ {
			k := numberKey(decl.Pos, number)
			if decl.Name != nil {
				k.name = decl.Name.Value + k.name
			}
			keys = append(keys, k)
		}
	} else if k, ok := s.identify(decl.Identity); ok {
		keys = append(keys, k)
	}
	if decl.TaskID != nil {
		first, firstOK := s.entityNumber(decl.TaskID.First)
		last, lastOK := s.entityNumber(decl.TaskID.Last)
		if firstOK && lastOK && last-first+1 < int64(len(keys)) {
			s.report.Error(decl.TaskID.First.Pos, fmt.Sprintf("there are %d tasks, but fewer TASKIDs", len(keys)), "")
		}
	}
	return keys
}

func (s *Scope) unitNamedAfter(k key, classic bool) string {
	unit := k.name
	if classic {
		unit = valid.EscapeUnit(unit)
	}
	unit = valid.WithUnitSuffix(unit)
	if valid.TaskName(k.name) == nil {
		s.check(k.pos, valid.Unit(unit), "give the task a UNIT or a COMMAND")
	}
	return unit
}

func (s *Scope) addTask(k key, task rcode.Task) bool {
	if !s.declare(s.tasks, k, valid.TaskName) {
		return false
	}
	task.Name, task.Pos, task.Alpha = k.name, k.pos, rcode.DefaultAlpha()
	s.Program.Tasks = append(s.Program.Tasks, task)
	node := task.Node
	if task.EveryNode {
		node = valid.AllNodes
	}
	if task.Process.Unit != "" {
		s.check(k.pos, s.units.Claim(task.Process.Unit, node, task.Name), "a unit has one supervisor: remove one task, or move it")
	}
	if task.Process.Network.IsValid() {
		s.claimNetwork(networkKey{node, task.Process.Network.Masked()}, task)
	}
	return true
}

func sizeOf(process rcode.Process) int {
	size := len(process.Directory)
	for _, list := range [][]string{process.Command, process.Env} {
		for _, text := range list {
			size += len(text) + 1
		}
	}
	return size
}

func (s *Scope) claimNetwork(network networkKey, task rcode.Task) {
	if rival, taken := s.networks[network]; taken {
		s.report.Warn(task.Pos, fmt.Sprintf("tasks %s and %s have the same NETWORK on one node, so only one can run", rival, task.Name),
			"give each a subnet of its own")
	}
	s.networks[network] = task.Name
}

func (s *Scope) process(decl syntax.Task) rcode.Process {
	process := rcode.Process{
		User:      s.checked(decl.User, valid.User),
		Directory: s.checked(decl.Directory, valid.Directory),
		Network:   s.prefix(decl.Network, valid.Network),
		Notify:    decl.Notify,
	}
	switch {
	case decl.Unit != nil && decl.Command != nil:
		s.report.Error(decl.Command.Pos, "a task has a UNIT or a COMMAND, not both", "remove one")
	case decl.Unit != nil:
		process.Unit = valid.WithUnitSuffix(decl.Unit.Value)
		s.check(decl.Unit.Pos, valid.Unit(process.Unit), "")
	case decl.Command != nil:
		process.Command = s.command(*decl.Command)
	}
	for _, entry := range decl.Env {
		process.Env = append(process.Env, s.checked(&entry, valid.Env))
	}
	if decl.Memory != nil {
		var ok bool
		process.MemoryBytes, ok = s.scaled(decl.Memory.Amount, decl.Memory.Unit)
		if ok && (process.MemoryBytes < minMemory || process.MemoryBytes == math.MaxInt64) {
			s.report.Error(decl.Memory.Amount.Pos, "this MEMORY is out of range: the least is 64K", "give it a unit, as in MEMORY 256M")
		}
	}
	if decl.CPU != nil {
		percent, _ := s.integerIn(*decl.CPU, "the percentage of CPU", 1, valid.MaxCPUPercent)
		process.CPUPercent = int(percent)
	}
	return process
}
