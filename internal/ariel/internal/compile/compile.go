// Package compile turns rules into sections of r-code.
//
// Each guard becomes its atoms and operators in postfix order, followed by an
// ENTER that jumps over the branch when the guard does not hold. Everything is
// also spelt back in one canonical way; that text is what operators are shown,
// and what a section's identity is a digest of.
package compile

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/resolve"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// Sections compiles the watchdogs' handlers, and then the rules of the files in order.
func Sections(files []*syntax.File, scope *resolve.Scope, report *diag.Reporter) []rcode.Section {
	c := compiler{scope: scope, report: report, copies: map[string]int{}}
	for _, handler := range scope.Handlers {
		c.handler(handler)
		c.finishSection()
	}
	for _, file := range files {
		for _, rule := range file.Rules {
			c.rule(rule, nil)
			c.finishSection()
		}
	}
	return c.sections
}

type compiler struct {
	scope    *resolve.Scope
	report   *diag.Reporter
	sections []rcode.Section
	section  rcode.Section
	// copies counts the sections that have each digest.
	copies map[string]int
	parts  int
}

// frame is the guard that @n counts through. Its atoms are consecutive in the section.
type frame struct {
	first, count int
	// broken is set after a syntax error, when the atoms are not known.
	broken bool
}

func (c *compiler) emit(op rcode.Opcode, index int) int {
	c.section.Code = append(c.section.Code, rcode.Instruction{Op: op, Index: index})
	return len(c.section.Code) - 1
}

// jumpHere makes an earlier instruction jump to the next one to be emitted.
func (c *compiler) jumpHere(instruction int) { c.section.Code[instruction].Jump = len(c.section.Code) }

func (c *compiler) enter(op rcode.Opcode, pos syntax.Pos, text string) int {
	c.section.Branches = append(c.section.Branches, rcode.Branch{Pos: pos, Text: text})
	return c.emit(op, len(c.section.Branches)-1)
}

// spend counts parts of rules against the limit, and reports whether they fit.
func (c *compiler) spend(pos syntax.Pos, parts int) bool {
	before := c.parts
	if c.parts += parts; c.parts > valid.MaxRuleParts && before <= valid.MaxRuleParts {
		c.report.Error(pos, fmt.Sprintf("the rules of a policy have at most %d atoms, branches, actions and terms in all", valid.MaxRuleParts), "")
	}
	return c.parts <= valid.MaxRuleParts && !c.report.Saturated()
}

func (c *compiler) rule(rule *syntax.If, outer *frame) {
	var leaves []int
	for i, branch := range rule.Branches {
		if !c.spend(branch.Pos, 1) {
			return
		}
		if branch.Else {
			c.enter(rcode.OpOtherwise, branch.Pos, "ELSE")
			c.steps(branch.Body, outer)
			leaves = append(leaves, c.emit(rcode.OpLeave, 0))
			continue
		}
		keyword, text := "IF", ""
		if i > 0 {
			keyword = "ELIF"
		}
		inner := &frame{first: len(c.section.Atoms), broken: branch.Guard == nil}
		if !inner.broken {
			text = c.guard(branch.Guard)
		}
		inner.count = len(c.section.Atoms) - inner.first
		c.spend(branch.Pos, inner.count)
		enter := c.enter(rcode.OpEnter, branch.Pos, keyword+" [ "+text+" ]")
		c.steps(branch.Body, inner)
		leaves = append(leaves, c.emit(rcode.OpLeave, 0))
		c.jumpHere(enter)
	}
	for _, leave := range leaves {
		c.jumpHere(leave)
	}
}

func (c *compiler) steps(steps []syntax.Step, guard *frame) {
	for _, step := range steps {
		if step.If != nil {
			c.rule(step.If, guard)
		} else {
			c.action(*step.Action, guard, nil)
		}
	}
}

// handler compiles a watchdog's ON ERROR clauses as IF [ SILENT task ] THEN ... FI.
func (c *compiler) handler(handler resolve.Handler) {
	text := c.test(rcode.Atom{Predicate: rcode.Silent, Target: handler.Task})
	enter := c.enter(rcode.OpEnter, handler.Pos, "IF [ "+text+" ]")
	watched := handler.Task
	if watched.Kind == rcode.GroupKind {
		// Of the tasks of EVERY NODE, only the one that fell silent is meant.
		watched = rcode.Target{Scope: rcode.Matched}
	}
	for _, action := range handler.Actions {
		c.action(action, &frame{count: 1}, &watched)
	}
	c.jumpHere(c.emit(rcode.OpLeave, 0))
	c.jumpHere(enter)
}

func (c *compiler) finishSection() {
	section := c.section
	content := fmt.Appendln(nil, section.Code)
	for _, branch := range section.Branches {
		content = fmt.Appendln(content, branch.Text)
	}
	for _, action := range section.Actions {
		content = fmt.Appendln(content, action.Text)
	}
	digest := sha256.Sum256(content)
	section.ID = hex.EncodeToString(digest[:8])
	if c.copies[section.ID]++; c.copies[section.ID] > 1 {
		section.ID = fmt.Sprintf("%s-%d", section.ID, c.copies[section.ID])
	}
	c.sections, c.section = append(c.sections, section), rcode.Section{}
}
