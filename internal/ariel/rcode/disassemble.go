package rcode

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"

	"rel/internal/ariel/internal/valid"
)

// Disassemble lists a verified program for people to read: its declarations
// with their defaults, and then each section's code.
func Disassemble(w io.Writer, p *Program) error {
	l := listing{bufio.NewWriter(w)}
	l.linef("r-code version %d", version)
	defaultAction := Restart
	if p.DefaultKills {
		defaultAction = Kill
	}
	l.linef("default-action %s", defaultAction)
	if p.NodeTimeout != 0 {
		l.linef("node-timeout %s", p.NodeTimeout)
	}
	if p.NodeHeartbeat != 0 {
		l.linef("node-heartbeat %s", p.NodeHeartbeat)
	}
	for _, name := range p.Undeclared {
		l.linef("undeclared %s", name)
	}
	l.declarations(p)
	for _, section := range p.Sections {
		l.section(section)
	}
	return l.out.Flush()
}

type listing struct{ out *bufio.Writer }

func (l listing) linef(format string, values ...any) {
	_, _ = fmt.Fprintf(l.out, format+"\n", values...) // Flush reports the error.
}

// attribute lists one attribute of a declaration, if it is set.
func (l listing) attribute(set bool, format string, values ...any) {
	if set {
		l.linef("    "+format, values...)
	}
}

func (l listing) declarations(p *Program) {
	for _, n := range p.Nodes {
		l.linef("\nnode %s", n.Name)
		l.attribute(n.Role != "", "role %s", n.Role)
		l.attribute(len(n.Fence) > 0, "fence %q", n.Fence)
		l.alpha(n.Alpha)
	}
	for _, t := range p.Tasks {
		l.task(t)
	}
	for _, g := range p.Groups {
		l.linef("\ngroup %s", g.Name)
		l.attribute(len(g.Members) > 0, "members %s", strings.Join(g.Members, ", "))
		l.attribute(g.Exclusive, "exclusive")
		l.attribute(g.Address.IsValid(), "address %s", g.Address)
	}
	for _, f := range p.Functions {
		l.linef("\nfunction %s\n    command %q\n    timeout %s", f.Name, f.Command, f.Timeout)
	}
	for _, b := range p.Blocks {
		l.block(b)
	}
	for _, s := range p.Stables {
		l.linef("\nstable %s\n    writes %d", s.Name, s.Writes)
		l.attribute(s.Writers.Name != "", "by %s %s", s.Writers.Kind, s.Writers.Name)
	}
	for _, i := range p.Injections {
		l.linef("\ninject %s %s\n    after %s", i.Target.Kind, i.Target.Name, i.After)
		l.attribute(i.Malicious, "malicious")
	}
}

func (l listing) alpha(a Alpha) {
	l.linef("    alpha-count threshold %v, factor %v, every %s", a.Threshold, a.Factor, a.Period)
}

func (l listing) task(t Task) {
	p := t.Process
	l.linef("\ntask %s", t.Name)
	l.attribute(t.Node != "", "node %s", t.Node)
	l.attribute(t.EveryNode, "every node")
	l.attribute(t.Standby != "", "%s spare", t.Standby)
	l.attribute(p.Unit != "", "unit %s", p.Unit)
	l.attribute(len(p.Command) > 0, "command %q", p.Command)
	l.attribute(t.PerRequest, "run for each request")
	l.attribute(p.User != "", "user %s", p.User)
	l.attribute(p.Directory != "", "directory %s", p.Directory)
	l.attribute(len(p.Env) > 0, "env %q", p.Env)
	l.attribute(p.MemoryBytes != 0, "memory %d bytes", p.MemoryBytes)
	l.attribute(p.CPUPercent != 0, "cpu %d%%", p.CPUPercent)
	l.attribute(p.Notify, "notify")
	l.attribute(p.Network.IsValid(), "network %s", p.Network)
	for _, needed := range t.Needs {
		l.linef("    needs %s %s", needed.Kind, needed.Name)
	}
	if t.Watchdog != nil {
		l.linef("    watchdog every %s", t.Watchdog.Period)
	}
	for _, probe := range t.Probes {
		subject := probe.Address
		if probe.Kind == ExecProbe {
			subject = fmt.Sprintf("%q", probe.Command)
		}
		l.linef("    probe %s %s every %s, timeout %s, grace %s, failures %d", probe.Kind, subject, probe.Every, probe.Timeout, probe.Grace, probe.Failures)
	}
	l.alpha(t.Alpha)
}

func (l listing) block(b Block) {
	l.linef("\n%s %s", b.Kind, b.Name)
	for _, v := range b.Versions {
		l.linef("    version %s, timeout %s, weight %v", v.Task, v.Timeout, v.Weight)
	}
	l.attribute(len(b.Spares) > 0, "spares %s", strings.Join(b.Spares, ", "))
	l.attribute(b.Algorithm != "", "voting %s, metric %s, tolerance %v", shown(string(b.Algorithm)), shown(b.Metric), b.Tolerance)
	l.attribute(b.Acceptance != "", "acceptance test %s", b.Acceptance)
	l.attribute(b.Attempts != 0, "attempts %d", b.Attempts)
	l.attribute(b.OnSuccess != "", "on success %s", b.OnSuccess)
	l.attribute(b.OnError != "", "on error %s", b.OnError)
}

func (l listing) section(s Section) {
	pos := s.Branches[0].Pos
	l.linef("\nsection %s at %s:%d", s.ID, shown(pos.File), pos.Line)
	for at, instruction := range s.Code {
		operands := ""
		switch instruction.Op {
		case OpTest:
			operands = s.Atoms[instruction.Index].Text
		case OpEnter:
			operands = fmt.Sprintf("branch %d, else %d", instruction.Index, instruction.Jump)
		case OpOtherwise:
			operands = fmt.Sprintf("branch %d", instruction.Index)
		case OpDo:
			operands = s.Actions[instruction.Index].Text
		case OpLeave:
			operands = fmt.Sprintf("to %d", instruction.Jump)
		case OpNot, OpAnd, OpOr:
		}
		l.linef("%5d  %s", at, strings.TrimSpace(fmt.Sprintf("%-10s%s", strings.ToUpper(string(instruction.Op)), operands)))
	}
}

// shown quotes text that a terminal might act on.
func shown(text string) string {
	if valid.Printable(text) {
		return text
	}
	return strconv.Quote(text)
}
