package syntax

import "rel/internal/ariel/rcode"

// declarations lists the top-level statements that start with a keyword of their own.
func (p *parser) declarations() []spelling[func(Pos)] {
	return []spelling[func(Pos)]{
		spell(p.include, "INCLUDE"),
		spell(p.functionDeclaration, "FUNCTION"),
		spell(p.watchdog, "WATCHDOG"),
		spell(p.probe, "PROBE"),
		spell(p.stable, "STABLE"),
		spell(p.alphaCount, alphaCountWords...),
		spell(p.defaultAction, "DA", "DEFAULT ACTION"),
		spell(p.nodeCount, "NPROCS"),
		spell(p.role, "DEFINE"),
		spell(p.injection, "INJECT"),
		spell(p.taskCount, "NUMTASKS", "NUM TASKS"),
	}
}

func (p *parser) declaration() {
	pos := p.pos()
	if parse, found := choose(p, p.declarations()); found {
		parse(pos)
		return
	}
	if kind, found := choose(p, blockKinds); found {
		p.block(pos, kind)
		return
	}
	if p.nodeTimeout(pos) || p.classicTimeout(pos) || p.entityDeclaration() {
		return
	}
	switch {
	case p.at("FI", "ELSE", "ELIF", "THEN"):
		p.fail(pos, p.word()+" has no IF before it", "")
	case p.at("END"):
		p.fail(pos, "END has nothing to end", "")
	case p.at(usualPhrases(verbs)...):
		p.fail(pos, p.word()+" is an action, and belongs in a rule", "put it between IF [ ... ] THEN and FI")
	case p.atSymbol("/"):
		p.expected("a declaration or IF", "a comment starts with #")
	}
	starts := append(usualPhrases(kindWords), "IF")
	starts = append(starts, usualPhrases(p.declarations())...)
	p.expectedOneOf("a declaration or IF", append(starts, usualPhrases(blockKinds)...)...)
}

// atDeclaration reports whether a block that is still open has run into the next declaration.
func (p *parser) atDeclaration() bool {
	return p.at(usualPhrases(kindWords)...) || p.at("LOGICAL") ||
		p.at(usualPhrases(p.declarations())...) || p.at(usualPhrases(blockKinds)...)
}

func (p *parser) include(Pos) {
	p.file.Includes = append(p.file.Includes, p.quoted("the name of a header"))
}

func (p *parser) entityDeclaration() bool {
	var id Identity
	kind, number, fused := p.fusedNumber()
	if fused {
		p.keywordsUntil(p.token().wordEnd)
		id = p.identityAfter(number)
	} else if kind, _ = p.kind(); kind == "" {
		return false
	}
	switch {
	case kind == rcode.TaskKind && !fused && p.atSymbol("["):
		numbers := p.bracketedRange()
		p.task(Task{Identity: p.identityAfter(numbers.First), Last: &numbers.Last})
		return true
	case !fused:
		id = p.identity(string(kind))
	}
	switch kind {
	case rcode.TaskKind:
		p.task(Task{Identity: id})
	case rcode.NodeKind:
		p.node(Node{Identity: id})
	case rcode.GroupKind:
		p.group(Group{Identity: id})
	}
	return true
}

func (p *parser) node(node Node) {
	if p.acceptSymbol(",") || p.accept("IS") || p.at("FENCE") {
		p.expect("FENCE")
		node.Fence = new(p.quoted("a command"))
	}
	p.file.Nodes = append(p.file.Nodes, node)
}

func (p *parser) group(group Group) {
	p.expect("IS", "ARE")
	p.skipNewlines()
	for more := !p.atEnd(groupWords); more; more = p.acceptSymbol(",") || p.at("EXCLUSIVE", "ADDRESS", "TASK") {
		switch pos := p.pos(); {
		case p.accept("EXCLUSIVE"):
			group.Exclusive = true
		case p.accept("ADDRESS"):
			once(p, pos, "ADDRESS", &group.Address, p.quoted("an address"))
		default:
			group.Members = append(group.Members, p.entity(rcode.TaskKind))
		}
	}
	p.inlineEnd(groupWords)
	p.file.Groups = append(p.file.Groups, group)
}

var groupWords = []string{"GROUP", "LOGICAL"}

func (p *parser) functionDeclaration(Pos) {
	function := Function{Identity: p.identity("function")}
	p.expect("IS")
	p.accept("COMMAND")
	function.Command = p.quoted("a command")
	if p.acceptSymbol(",") || !p.atStatementEnd() {
		p.expect(timeoutWords...)
		function.Timeout = new(p.duration(0))
	}
	p.file.Functions = append(p.file.Functions, function)
}

func (p *parser) stable(Pos) {
	stable := Stable{Name: p.name("the name of a stable value")}
	p.expect("IS")
	stable.Writes = p.number()
	p.expect("WRITES", "WRITE")
	if p.accept("BY") {
		stable.Writers = new(p.entity(""))
	}
	p.file.Stables = append(p.file.Stables, stable)
}

var timeoutWords = []string{"TIMEOUT", "TIME-OUT"}

func (p *parser) defaultAction(pos Pos) {
	if !p.accept("IS") {
		p.expectEquals()
	}
	kind := mustChoose(p, "the default action", []spelling[SettingKind]{
		spell(DefaultRestart, "RESTART"), spell(DefaultKill, "KILL", "STOP"),
	})
	p.file.Settings = append(p.file.Settings, Setting{Pos: pos, Kind: kind})
}

// nodeTimeout reads NODE TIMEOUT d, as opposed to a node that is called timeout.
func (p *parser) nodeTimeout(pos Pos) bool {
	end := max(p.match("NODE TIMEOUT"), p.match("NODE TIME-OUT"))
	if end == 0 || p.file.Spelling(p.file.Tokens[end]) == "," {
		return false
	}
	p.keywordsUntil(end)
	p.optionalIs()
	p.file.Settings = append(p.file.Settings, Setting{pos, NodeTimeout, p.duration(0)})
	return true
}

// optionalIs consumes the IS or = that may come between a setting and its value.
func (p *parser) optionalIs() {
	if !p.accept("IS") {
		p.acceptSpaced("=")
	}
}
