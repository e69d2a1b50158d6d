package syntax

import "rel/internal/ariel/rcode"

func (p *parser) task(task Task) {
	if !p.atStatementEnd() {
		p.expect("IS", "ARE")
		if p.mailbox(task) {
			return
		}
		attributes := p.taskAttributes(&task)
		for more := true; more; more = p.acceptSymbol(",") {
			pos := p.pos()
			if kind, number, fused := p.fusedNumber(); fused && kind == rcode.NodeKind {
				p.keywordsUntil(p.token().wordEnd)
				p.place(&task, pos, &Ref{Pos: pos, Scope: rcode.Named, Kind: kind, Number: &number})
				continue
			}
			mustChoose(p, "an attribute of the task", attributes)(pos)
		}
		if !p.atStatementEnd() && p.word() != "" {
			p.expected("a comma", "put commas between attributes")
		}
	}
	p.file.Tasks = append(p.file.Tasks, task)
}

func (p *parser) taskAttributes(task *Task) []spelling[func(Pos)] {
	text := func(keyword, what string, slot **Text) spelling[func(Pos)] {
		return spell(func(pos Pos) { once(p, pos, keyword, slot, p.quoted(what)) }, keyword)
	}
	standby := func(kind rcode.Standby) func(Pos) {
		return func(pos Pos) {
			if task.Standby != "" {
				p.fail(pos, "SPARE is given twice", "remove one")
			}
			task.Standby = kind
		}
	}
	return []spelling[func(Pos)]{
		spell(func(pos Pos) {
			node := Ref{Pos: p.pos(), Scope: rcode.Named, Kind: rcode.NodeKind}
			p.nameOrNumber(&node, "the name or number of a node")
			p.place(task, pos, &node)
		}, "NODE", "N"),
		spell(func(pos Pos) { p.place(task, pos, nil) }, "EVERY NODE"),
		text("UNIT", "the name of a unit", &task.Unit),
		text("COMMAND", "a command", &task.Command),
		text("DIRECTORY", "a directory", &task.Directory),
		text("NETWORK", "an address", &task.Network),
		spell(func(pos Pos) { once(p, pos, "USER", &task.User, p.name("the name of a user")) }, "USER"),
		spell(func(Pos) { task.Env = append(task.Env, p.quoted("NAME=value")) }, "ENV"),
		spell(func(pos Pos) { once(p, pos, "MEMORY", &task.Memory, p.size()) }, "MEMORY"),
		spell(func(pos Pos) { once(p, pos, "CPU", &task.CPU, p.percentage()) }, "CPU"),
		spell(func(Pos) { task.Needs = append(task.Needs, p.entity("")) }, "NEEDS"),
		spell(func(Pos) { task.Notify = true }, "NOTIFY"),
		spell(func(Pos) { task.LongRunning = true }, "LONG-RUNNING"),
		spell(standby(rcode.ColdSpare), "SPARE", "COLD SPARE"),
		spell(standby(rcode.WarmSpare), "WARM SPARE"),
		spell(func(pos Pos) { once(p, pos, "TASKID", &task.TaskID, p.numberOrRange()) }, "TASKID", "TASKIDS", "TASK_ID", "TASK_IDS"),
	}
}

// place puts a task on a node, or on every node if node is nil.
func (p *parser) place(task *Task, pos Pos, node *Ref) {
	if task.Node != nil || task.EveryNode {
		p.fail(pos, "NODE is given twice", "a task runs on one node, or on EVERY NODE")
	}
	task.Node, task.EveryNode = node, node == nil
}
