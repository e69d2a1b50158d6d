// Package lint warns of what is legal in a compiled program but probably not meant.
package lint

import (
	"slices"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/rcode"
)

// Host looks up what a policy expects to find. Node is where the thing is
// needed, or "" if that may be any node. An implementation answers true when it
// cannot tell, as for a node other than its own.
type Host interface {
	HasUnit(node, unit string) bool
	// HasExecutable is given an absolute path, or a name to look for in the search path.
	HasExecutable(node, program string) bool
	// HasUser is given a name or a number.
	HasUser(node, user string) bool
}

// Program runs all checks on a verified program. Host may be nil.
func Program(program *rcode.Program, host Host, report *diag.Reporter) {
	idleSpares(program, report)
	deadBranches(program, report)
	if host != nil {
		missingOnHost(program, host, report)
	}
}

func missingOnHost(program *rcode.Program, host Host, report *diag.Reporter) {
	command := func(pos rcode.Position, node string, words []string) {
		if len(words) > 0 && !host.HasExecutable(node, words[0]) {
			report.Warn(pos, "there is no executable "+words[0]+" on this host", "install it, or check its path and mode")
		}
	}
	for _, task := range program.Tasks {
		process := task.Process
		if process.Unit != "" && !slices.Contains(program.Undeclared, "task "+task.Name) && !host.HasUnit(task.Node, process.Unit) {
			report.Warn(task.Pos, "there is no unit "+process.Unit+" on this host", "systemctl list-unit-files lists the units")
		}
		if process.User != "" && !host.HasUser(task.Node, process.User) {
			report.Warn(task.Pos, "there is no user "+process.User+" on this host", "create it, or check the spelling")
		}
		command(task.Pos, task.Node, process.Command)
		for _, probe := range task.Probes {
			command(task.Pos, task.Node, probe.Command)
		}
	}
	for _, function := range program.Functions {
		command(function.Pos, "", function.Command)
	}
	for _, node := range program.Nodes {
		command(node.Pos, "", node.Fence)
	}
}
