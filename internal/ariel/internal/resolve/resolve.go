// Package resolve checks the declarations of a policy and binds its names.
//
// It takes all files at once, a kind of declaration at a time, so that a
// declaration may follow its use. A faulty declaration still declares its name:
// one mistake should give one error.
package resolve

import (
	"net/netip"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/header"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// Input is what there is to resolve.
type Input struct {
	Files     []*syntax.File
	Constants *header.Table
	// Fragment lets numbered entities go undeclared.
	Fragment bool
	// Incomplete says that a file or a header could not be read.
	Incomplete bool
}

// Scope is a program's declarations, and answers what the names in its rules mean.
type Scope struct {
	// Program has no sections yet.
	Program *rcode.Program
	// Handlers are the ON ERROR clauses of the watchdogs.
	Handlers []Handler

	input  Input
	report *diag.Reporter
	// partial is set when a declaration was lost to an error, so that an unknown name proves nothing.
	partial bool

	nodes, tasks, groups, functions, blocks, stables *namespace

	units    valid.Units
	networks map[networkKey]string
	// These count what groups and ranges hold, against the limits.
	members, taskBytes int
	spanned            int64
	exclusive          map[string]string
	addresses          map[netip.Addr]string
	needs              []need
	longRunning        map[string]bool
	// watchdogs maps a watchdog's own number to the task that it watches.
	watchdogs map[int64]int
	alphas    map[rcode.Entity]syntax.Pos
}

// Handler is what a watchdog does when Task falls silent.
type Handler struct {
	Pos     syntax.Pos
	Task    rcode.Target
	Actions []syntax.Action
}

// Declarations resolves everything but the rules.
func Declarations(input Input, report *diag.Reporter) *Scope {
	s := &Scope{
		Program: &rcode.Program{}, input: input, report: report, partial: input.Incomplete,
		nodes: newNamespace("node"), tasks: newNamespace("task"), groups: newNamespace("group"),
		functions: newNamespace("function"), blocks: newNamespace("block"), stables: newNamespace("stable value"),
		units: valid.Units{}, networks: map[networkKey]string{}, exclusive: map[string]string{}, longRunning: map[string]bool{},
		watchdogs: map[int64]int{}, alphas: map[rcode.Entity]syntax.Pos{}, addresses: map[netip.Addr]string{},
	}
	var all syntax.File
	for _, f := range input.Files {
		s.partial = s.partial || f.Incomplete
		all.Nodes, all.Roles = append(all.Nodes, f.Nodes...), append(all.Roles, f.Roles...)
		all.Tasks, all.Groups = append(all.Tasks, f.Tasks...), append(all.Groups, f.Groups...)
		all.Functions, all.Blocks = append(all.Functions, f.Functions...), append(all.Blocks, f.Blocks...)
		all.Watchdogs, all.Probes = append(all.Watchdogs, f.Watchdogs...), append(all.Probes, f.Probes...)
		all.Alphas, all.Injections = append(all.Alphas, f.Alphas...), append(all.Injections, f.Injections...)
		all.Stables = append(all.Stables, f.Stables...)
		all.Settings, all.Inert = append(all.Settings, f.Settings...), append(all.Inert, f.Inert...)
	}
	s.declareNodes(all.Nodes)
	s.applySettings(all.Settings)
	each(s, all.Roles, s.assignRole)
	s.declareTasks(all.Tasks)
	each(s, all.Groups, s.declareGroup)
	s.resolveNeeds()
	each(s, all.Functions, s.declareFunction)
	each(s, all.Blocks, s.declareBlock)
	each(s, all.Stables, s.declareStable)
	each(s, all.Watchdogs, s.attachWatchdog)
	each(s, all.Probes, s.attachProbe)
	each(s, all.Alphas, s.attachAlpha)
	each(s, all.Injections, s.addInjection)
	each(s, all.Inert, func(n syntax.Number) { s.Integer(n) })
	return s
}

func each[T any](s *Scope, list []T, visit func(T)) {
	for _, item := range list {
		if !s.report.Saturated() {
			visit(item)
		}
	}
}

// check reports err, if there is one, and says whether all is well.
func (s *Scope) check(pos syntax.Pos, err error, suggestion string) bool {
	if err != nil {
		s.report.Error(pos, err.Error(), suggestion)
	}
	return err == nil
}
