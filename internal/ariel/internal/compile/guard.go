package compile

import (
	"strings"

	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/rcode"
)

// guard emits a guard's code and returns its text.
func (c *compiler) guard(g *syntax.Guard) string {
	if g.Op == rcode.OpTest {
		return c.test(c.atom(*g.Atom))
	}
	var text string
	if g.Op == rcode.OpNot {
		text = "NOT " + c.operand(g.Left, "")
	} else {
		text = c.operand(g.Left, g.Op) + " " + strings.ToUpper(string(g.Op)) + " "
		text += c.operand(g.Right, "")
	}
	c.emit(g.Op, 0)
	return text
}

// operand is guard, with parentheses around an AND or OR other than the one that may go without.
func (c *compiler) operand(g *syntax.Guard, bare rcode.Opcode) string {
	if g.Right != nil && g.Op != bare {
		return "(" + c.guard(g) + ")"
	}
	return c.guard(g)
}

func (c *compiler) test(atom rcode.Atom) string {
	atom.Text = spellAtom(atom)
	c.emit(rcode.OpTest, len(c.section.Atoms))
	c.section.Atoms = append(c.section.Atoms, atom)
	return atom.Text
}

func (c *compiler) atom(source syntax.Atom) rcode.Atom {
	atom := rcode.Atom{Predicate: source.Predicate, Variable: source.Variable, Compare: source.Compare}
	if source.Target != nil {
		atom.Target = c.subject(source.Predicate, *source.Target)
	}
	if source.Other != nil {
		atom.Other = c.subject(source.Predicate, *source.Other)
		if atom.Other == atom.Target && atom.Target.Name != "" {
			c.report.Error(source.Other.Pos, "a deadlock takes two different tasks", "")
		}
	}
	switch {
	case source.Predicate == rcode.AlphaScore:
		atom.Value, _ = c.scope.Real(source.Value)
	case source.Compare != "":
		atom.Value = c.scope.Comparand(source.Value)
	}
	return atom
}

// subject resolves what an atom asks about.
func (c *compiler) subject(predicate rcode.Predicate, ref syntax.Ref) rcode.Target {
	var target rcode.Target
	switch {
	case ref.Scope == rcode.Matched || ref.Scope == rcode.Unmatched:
		c.report.Error(ref.Pos, "@, ~, $ and MATCHED are for actions, not guards", "name the entity, or ask about a group")
		return target
	case predicate == rcode.Deadlocked:
		target = rcode.Target{Scope: rcode.Named, Kind: rcode.TaskKind, Name: c.scope.SingleTask(ref, "each side of a deadlock")}
	case ref.Scope == rcode.Every:
		target = rcode.Target{Scope: rcode.Every, Kind: ref.Kind}
	case predicate == rcode.Fired:
		target, _ = c.scope.Watched(ref)
	default:
		target, _ = c.scope.Entity(ref)
	}
	name := strings.ToUpper(string(predicate))
	if target.Kind == rcode.NodeKind && (predicate == rcode.Fired || predicate == rcode.Phase) {
		c.report.Error(ref.Pos, name+" is for tasks, not nodes", "")
	}
	if (predicate == rcode.Fired || predicate == rcode.Deadlocked) && c.scope.LacksWatchdog(target) {
		c.report.Warn(ref.Pos, "task "+target.Name+" has no watchdog, so "+name+" never holds", "declare a WATCHDOG that watches it")
	}
	return target
}
