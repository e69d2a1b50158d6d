package syntax

import "rel/internal/ariel/rcode"

var (
	alphaCountWords = []string{"ALPHA-COUNT", "ALPHACOUNT"}
	probeKinds      = []spelling[rcode.ProbeKind]{
		spell(rcode.HTTPProbe, "HTTP"), spell(rcode.TCPProbe, "TCP"), spell(rcode.ExecProbe, "EXEC"),
	}
)

func (p *parser) watchdog(pos Pos) {
	watchdog := Watchdog{Pos: pos}
	head := func() {
		if !p.at("TASK WATCHES") && !p.at("WATCHES") {
			own := p.entity(rcode.TaskKind)
			if own.Scope != rcode.Named || own.Kind != rcode.TaskKind || own.Number == nil {
				p.fail(own.Pos, "expected WATCHES, or the watchdog's own number", "write WATCHDOG WATCHES TASK name")
			}
			watchdog.Number = own.Number
		}
		p.accept("TASK")
		p.expect("WATCHES")
		watchdog.Task = p.entity(rcode.TaskKind)
	}
	clauses := []spelling[func(Pos)]{
		spell(func(pos Pos) { once(p, pos, "HEARTBEATS", &watchdog.Period, p.duration(0)) }, "HEARTBEATS EVERY", "HEARTBEAT EVERY"),
		spell(func(pos Pos) { once(p, pos, "ALPHA-COUNT", &watchdog.Alpha, p.alphaSettings(Alpha{Pos: pos})) }, alphaCountWords...),
		spell(func(Pos) { watchdog.OnError = append(watchdog.OnError, p.actions(true)...) }, "ON ERROR"),
	}
	if p.body(pos, []string{"WATCHDOG"}, head, clauses) {
		p.file.Watchdogs = append(p.file.Watchdogs, watchdog)
	}
}

func (p *parser) probe(pos Pos) {
	probe := Probe{Task: p.entity(rcode.TaskKind)}
	probe.Kind = mustChoose(p, "a kind of probe", probeKinds)
	probe.Subject = p.quoted("what to probe")
	p.options("a setting of the probe", p.atStatementEnd, []spelling[func(Pos)]{
		spell(func(pos Pos) { once(p, pos, "EVERY", &probe.Every, p.duration(0)) }, "EVERY"),
		spell(func(pos Pos) { once(p, pos, "TIMEOUT", &probe.Timeout, p.duration(0)) }, timeoutWords...),
		spell(func(pos Pos) { once(p, pos, "GRACE", &probe.Grace, p.duration(0)) }, "GRACE"),
		spell(func(pos Pos) { once(p, pos, "FAILURES", &probe.Failures, p.number()) }, "FAILURES"),
	})
	if probe.Every == nil {
		p.fail(pos, "the probe has no period", "add one, such as EVERY 2 S")
	}
	p.file.Probes = append(p.file.Probes, probe)
}

func (p *parser) alphaCount(pos Pos) {
	entity := p.entity("")
	p.file.Alphas = append(p.file.Alphas, p.alphaSettings(Alpha{Pos: pos, Entity: entity}))
}

func (p *parser) alphaSettings(alpha Alpha) Alpha {
	p.expect("IS")
	p.skipNewlines()
	done := func() bool { return p.atStatementEnd() || p.atEnd(alphaCountWords) }
	p.options("a setting of the alpha-count", done, []spelling[func(Pos)]{
		spell(func(pos Pos) { once(p, pos, "THRESHOLD", &alpha.Threshold, p.number()) }, "THRESHOLD"),
		spell(func(pos Pos) { once(p, pos, "FACTOR", &alpha.Factor, p.number()) }, "FACTOR"),
		spell(func(pos Pos) { once(p, pos, "EVERY", &alpha.Period, p.duration(0)) }, "EVERY"),
	})
	p.inlineEnd(alphaCountWords)
	return alpha
}
