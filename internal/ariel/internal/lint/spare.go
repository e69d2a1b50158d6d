package lint

import (
	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/rcode"
)

// idleSpares warns of each spare that no rule, exclusive group or block can start.
func idleSpares(program *rcode.Program, report *diag.Reporter) {
	started := startedByRules(program)
	if started[rcode.Entity{}] {
		return
	}
	for _, group := range program.Groups {
		if group.Exclusive || started[rcode.Entity{Kind: rcode.GroupKind, Name: group.Name}] {
			for _, member := range group.Members {
				started[rcode.Entity{Kind: rcode.TaskKind, Name: member}] = true
			}
		}
	}
	for _, block := range program.Blocks {
		for _, version := range block.Versions {
			started[rcode.Entity{Kind: rcode.TaskKind, Name: version.Task}] = true
		}
	}
	for _, task := range program.Tasks {
		asGroup := task.EveryNode && started[rcode.Entity{Kind: rcode.GroupKind, Name: task.Name}]
		if task.Standby != "" && !asGroup && !started[rcode.Entity{Kind: rcode.TaskKind, Name: task.Name}] {
			report.Warn(task.Pos, "nothing starts the spare "+task.Name, "START it in a rule, unless it is for an operator to start")
		}
	}
}

// startedByRules finds what rules may start. The zero Entity stands for anything at all.
func startedByRules(program *rcode.Program) map[rcode.Entity]bool {
	started := map[rcode.Entity]bool{}
	for _, section := range program.Sections {
		for _, action := range section.Actions {
			target := action.Target
			switch {
			case action.Verb == rcode.Replace:
				target = action.Other
			case action.Verb == rcode.Restart && target.Scope == rcode.Named && target.Kind == rcode.TaskKind:
			case action.Verb != rcode.Start:
				continue
			}
			if target.Scope == rcode.Matched || target.Scope == rcode.Unmatched {
				source := section.Atoms[target.Atom].Target
				if target.Kind == rcode.GroupKind || target.Kind == rcode.TaskKind && source.Kind == rcode.NodeKind {
					source = rcode.Target{Scope: rcode.Every}
				}
				target = source
			}
			if target.Scope == rcode.Named {
				started[rcode.Entity{Kind: target.Kind, Name: target.Name}] = true
			} else if target.Kind != rcode.NodeKind {
				started[rcode.Entity{}] = true
			}
		}
	}
	return started
}
