package syntax

import (
	"slices"
	"strings"
	"time"

	"rel/internal/ariel/rcode"
)

var roles = []spelling[rcode.Role]{
	spell(rcode.Manager, "MANAGER"),
	spell(rcode.Backup, "BACKUP", "BACKUPS", "BACKUPAGENT", "BACKUPAGENTS", "ASSISTANT", "ASSISTANTS"),
	spell(rcode.Agent, "AGENT", "AGENTS"),
}

func (p *parser) inert(pos Pos, what string, numbers ...Number) {
	p.report.Warn(pos, what+" has no effect", "it can be removed")
	p.file.Inert = append(p.file.Inert, numbers...)
}

func (p *parser) nodeCount(pos Pos) {
	p.expectEquals()
	p.file.Settings = append(p.file.Settings, Setting{pos, NodeCount, Duration{Amount: p.number()}})
}

func (p *parser) taskCount(pos Pos) {
	node := p.number()
	p.expectEquals()
	p.inert(pos, "NUMTASKS", node, p.number())
}

func (p *parser) role(Pos) {
	var role Role
	for more := true; more; more = p.acceptSymbol(",") {
		first := p.number()
		last := first
		if p.acceptSymbol("-") {
			last = p.number()
		}
		role.Nodes = append(role.Nodes, Range{first, last})
	}
	p.expectEquals()
	role.Role = mustChoose(p, "a role", roles)
	p.file.Roles = append(p.file.Roles, role)
}

func (p *parser) injection(Pos) {
	malicious := mustChoose(p, "a kind of fault", []spelling[bool]{
		spell(true, "MFAULT", "MANAGERFAULT"), spell(false, "BFAULT", "BACKUPFAULT"),
	})
	p.expect("ON")
	p.accept("COMPONENT")
	target := p.entity(rcode.TaskKind)
	p.expect("AFTER")
	after := p.duration(time.Microsecond)
	p.accept("TICKS")
	p.file.Injections = append(p.file.Injections, Injection{malicious, target, after})
}

// mailbox reads the rest of TASK n IS MBOX m, ALIAS a, which declares no task.
func (p *parser) mailbox(task Task) bool {
	pos := p.pos()
	if task.Number == nil || task.Name != nil || !p.accept("MBOX", "MBOXES", "MAILBOX", "MAILBOXES") {
		return false
	}
	boxes := p.numberOrRange()
	p.expectSymbol(",")
	p.expect("ALIAS", "ALIASES")
	aliases := p.numberOrRange()
	p.inert(pos, "MBOX with ALIAS", *task.Number, boxes.First, boxes.Last, aliases.First, aliases.Last)
	return true
}

// classicTimeout reads MIA_SEND_TIMEOUT = n and its kin, in which the
// apostrophe, the underscores and the TIMEOUT are all optional.
func (p *parser) classicTimeout(pos Pos) bool {
	name, end := p.word(), p.token().wordEnd
	if p.at("I'M", "IM") && p.wordAt(end) != "" {
		name, end = name+" "+p.wordAt(end), p.file.Tokens[end].wordEnd
	}
	name = strings.ToUpper(name)
	stem := strings.TrimSuffix(strings.Map(func(r rune) rune {
		if strings.ContainsRune("'_- ", r) {
			return -1
		}
		return r
	}, name), "TIMEOUT")
	sends := stem == "MIASEND" || stem == "TAIASEND"
	receives := stem == "MIARECV" || stem == "TAIARECV"
	if !sends && !receives && !slices.Contains([]string{"IMALIVECLEAR", "IMALIVESET", "TEIF", "MID", "REQUESTDB", "REPLYDB"}, stem) {
		return false
	}
	p.keywordsUntil(end)
	p.expectEquals()
	switch value := p.duration(time.Microsecond); {
	case sends:
		p.file.Settings = append(p.file.Settings, Setting{pos, ClassicSend, value})
	case receives:
		p.file.Settings = append(p.file.Settings, Setting{pos, ClassicReceive, value})
	default:
		p.inert(pos, name, value.Amount)
	}
	return true
}
