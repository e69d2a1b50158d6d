package lint

import (
	"slices"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/rcode"
)

// deadBranches warns of each branch whose guard cannot hold together with
// those around it while those before it fail.
func deadBranches(program *rcode.Program, report *diag.Reporter) {
	w := walk{report: report, solver: solver{total: programBudget}}
	for _, section := range program.Sections {
		w.section = section
		w.assigns = slices.ContainsFunc(section.Actions, func(a rcode.Action) bool { return a.Verb == rcode.Let })
		w.visit(0, len(section.Code), nil)
	}
}

type walk struct {
	report  *diag.Reporter
	solver  solver
	section rcode.Section
	// assigns is set if the section has a LET, which may change a variable between two guards.
	assigns bool
}

// visit walks the code of one body. Given is what holds on entry.
func (w *walk) visit(from, to int, given []*formula) {
	var stack []*formula
	known, ruleEnd := given, 0
	for at := from; at < to; at++ {
		if at == ruleEnd {
			known = given
		}
		switch instruction, top := w.section.Code[at], len(stack)-1; instruction.Op {
		case rcode.OpTest:
			stack = append(stack, &formula{op: rcode.OpTest, fact: w.factOf(instruction.Index)})
		case rcode.OpNot:
			stack[top] = negation(stack[top])
		case rcode.OpAnd, rcode.OpOr:
			stack = append(stack[:top-1], &formula{op: instruction.Op, left: stack[top-1], right: stack[top]})
		case rcode.OpEnter:
			w.branch(at, instruction.Jump-1, append(known, stack[top]))
			known, stack = append(known, negation(stack[top])), nil
			at, ruleEnd = instruction.Jump-1, w.section.Code[instruction.Jump-1].Jump
		case rcode.OpOtherwise:
			w.branch(at, ruleEnd-1, known)
			at = ruleEnd - 1
		case rcode.OpDo, rcode.OpLeave:
		}
	}
}

func (w *walk) branch(enter, leave int, conditions []*formula) {
	if w.solver.possible(conditions) {
		w.visit(enter+1, leave, conditions)
		return
	}
	w.report.Warn(w.section.Branches[w.section.Code[enter].Index].Pos, "this branch can never be reached",
		"its guard contradicts itself or one around it, or an earlier branch takes every case")
}
