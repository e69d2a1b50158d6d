package resolve

import (
	"fmt"
	"time"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

// A probe's time-out defaults to its period, kept within these bounds.
const (
	shortProbeTimeout    = time.Second
	longProbeTimeout     = 10 * time.Second
	defaultProbeGrace    = 30 * time.Second
	defaultProbeFailures = 3
)

func (s *Scope) attachWatchdog(decl syntax.Watchdog) {
	if decl.Period == nil {
		s.report.Error(decl.Pos, "the watchdog has no period", "add a line such as HEARTBEATS EVERY 500 MS")
	}
	period := s.durationOr(decl.Period, time.Second, "the period", time.Microsecond)
	index, ok := s.task(decl.Task, "what a watchdog watches")
	if !ok {
		s.partial = s.partial || decl.Number != nil
		return
	}
	task := &s.Program.Tasks[index]
	if task.Watchdog != nil {
		s.report.Error(decl.Task.Pos, "task "+task.Name+" has a watchdog already", "merge the two")
	}
	task.Watchdog = &rcode.Watchdog{Period: period}
	if decl.Number != nil {
		s.numberWatchdog(*decl.Number, index)
	}
	if decl.Alpha != nil {
		s.setAlpha(rcode.TaskKind, index, *decl.Alpha, period)
	}
	if len(decl.OnError) > 0 {
		s.Handlers = append(s.Handlers, Handler{decl.Pos, s.target(rcode.TaskKind, index), decl.OnError})
	}
}

func (s *Scope) numberWatchdog(n syntax.Number, watched int) {
	number, ok := s.entityNumber(n)
	if !ok {
		return
	}
	if _, taken := s.watchdogs[number]; taken {
		s.report.Error(n.Pos, fmt.Sprintf("watchdog %d is declared twice", number), "give each its own number, or none")
	}
	if index, found := s.tasks.byNumber[number]; found && index != watched {
		s.report.Warn(n.Pos, fmt.Sprintf("%d is also the number of task %s, which will be run", number, s.tasks.names[index]),
			"a watchdog needs no task of its own")
	}
	s.watchdogs[number] = watched
}

func (s *Scope) attachProbe(decl syntax.Probe) {
	probe := rcode.Probe{Kind: decl.Kind}
	switch decl.Kind {
	case rcode.HTTPProbe:
		probe.Address = s.checked(&decl.Subject, valid.URL)
	case rcode.TCPProbe:
		probe.Address = s.checked(&decl.Subject, valid.HostPort)
	case rcode.ExecProbe:
		probe.Command = s.command(decl.Subject)
	}
	probe.Every, _ = s.Duration(*decl.Every, "the period", valid.MinProbePeriod)
	probe.Timeout = s.durationOr(decl.Timeout, min(max(probe.Every, shortProbeTimeout), longProbeTimeout), "TIMEOUT", time.Millisecond)
	probe.Grace = s.durationOr(decl.Grace, defaultProbeGrace, "GRACE", 0)
	probe.Failures = s.countOr(decl.Failures, defaultProbeFailures, "FAILURES")
	if index, ok := s.task(decl.Task, "what a probe checks"); ok {
		task := &s.Program.Tasks[index]
		if task.Probes = append(task.Probes, probe); len(task.Probes) > valid.MaxProbes {
			s.report.Error(decl.Task.Pos, fmt.Sprintf("a task has at most %d probes", valid.MaxProbes), "")
		}
	}
}

func (s *Scope) attachAlpha(decl syntax.Alpha) {
	kind := rcode.TaskKind
	index, ok := s.watchdogNamedBy(decl.Entity)
	if !ok {
		kind, index, ok = s.lookUp(decl.Entity)
	}
	switch {
	case !ok:
	case kind == rcode.GroupKind:
		s.report.Error(decl.Entity.Pos, "an alpha-count is for a task or a node, not a group", "give each member its own")
	default:
		s.setAlpha(kind, index, decl, rcode.DefaultAlpha().Period)
	}
}

func (s *Scope) setAlpha(kind rcode.Kind, index int, decl syntax.Alpha, period time.Duration) {
	entity := rcode.Entity{Kind: kind, Name: s.namespaceOf(kind).names[index]}
	if first, set := s.alphas[entity]; set {
		s.report.Error(decl.Pos, fmt.Sprintf("%s %s has an alpha-count already", kind, entity.Name), "the other is at "+diag.Place(first))
	}
	s.alphas[entity] = decl.Pos
	alpha := rcode.DefaultAlpha()
	alpha.Threshold = s.realOr(decl.Threshold, alpha.Threshold, "THRESHOLD must be above 0", positive)
	alpha.Factor = s.realOr(decl.Factor, alpha.Factor, "FACTOR must be from 0 to 1", func(f float64) bool { return f >= 0 && f <= 1 })
	alpha.Period = s.durationOr(decl.Period, period, "the period", time.Microsecond)
	if kind == rcode.NodeKind {
		s.Program.Nodes[index].Alpha = alpha
	} else {
		s.Program.Tasks[index].Alpha = alpha
	}
}
