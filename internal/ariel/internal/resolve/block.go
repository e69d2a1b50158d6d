package resolve

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel/internal/diag"
	"rel/internal/ariel/internal/syntax"
	"rel/internal/ariel/internal/valid"
	"rel/internal/ariel/rcode"
)

const (
	defaultVersionTimeout = 5 * time.Second
	defaultRetryAttempts  = 3
)

func (s *Scope) declareBlock(decl syntax.Block) {
	k, ok := s.identify(decl.Identity)
	if !ok {
		return
	}
	if index, found := s.tasks.find(k); found && decl.Name == nil {
		k.name = s.tasks.names[index]
	}
	if !s.declare(s.blocks, k, valid.Name) {
		return
	}
	block := rcode.Block{Name: k.name, Pos: k.pos, Kind: decl.Kind, Versions: s.versions(decl)}
	s.configureVoting(&block, decl)
	s.configureAcceptance(&block, decl)
	if decl.OnSuccess != nil {
		block.OnSuccess = s.SingleTask(*decl.OnSuccess, "what ON SUCCESS tells")
	}
	if decl.OnError != nil {
		block.OnError = s.SingleTask(*decl.OnError, "what ON ERROR tells")
	}
	s.Program.Blocks = append(s.Program.Blocks, block)
}

// versions lists a block's versions in the order of their numbers.
func (s *Scope) versions(decl syntax.Block) []rcode.Version {
	switch count := len(decl.Versions); {
	case count == 0:
		s.report.Error(decl.Pos, "the block has no versions", "add a line such as VERSION 1 IS TASK name")
	case count > valid.MaxVersions:
		s.report.Error(decl.Pos, fmt.Sprintf("a block has at most %d versions", valid.MaxVersions), "")
		return nil
	case count > 1 && decl.Kind == rcode.Retry:
		s.report.Error(decl.Versions[1].Index.Pos, "a RETRY block has one version", "for alternates, use a RECOVERY BLOCK")
	}
	timeout := s.durationOr(decl.Timeout, defaultVersionTimeout, "TIMEOUT", time.Microsecond)
	byNumber, listed := map[int64]rcode.Version{}, map[string]bool{}
	for _, v := range decl.Versions {
		version := rcode.Version{
			Task:    s.SingleTask(v.Task, "a version"),
			Timeout: s.durationOr(v.Timeout, timeout, "TIMEOUT", time.Microsecond),
			Weight:  s.realOr(v.Weight, 1, "WEIGHT must be above 0", positive),
		}
		if version.Task != "" && listed[version.Task] {
			s.report.Error(v.Task.Pos, "task "+version.Task+" is a version of this block already", "")
		}
		number, ok := s.Integer(v.Index)
		if _, taken := byNumber[number]; taken && ok {
			s.report.Error(v.Index.Pos, fmt.Sprintf("version %d is declared twice", number), "")
		}
		byNumber[number], listed[version.Task] = version, true
	}
	var versions []rcode.Version
	for _, number := range slices.Sorted(maps.Keys(byNumber)) {
		versions = append(versions, byNumber[number])
	}
	return versions
}

func (s *Scope) refuseClause(pos syntax.Pos, clause string, kind rcode.BlockKind) {
	s.report.Error(pos, fmt.Sprintf("%s does not apply to %s", clause, strings.ToUpper(string(kind))), "remove it, or use another kind of block")
}

func (s *Scope) configureVoting(block *rcode.Block, decl syntax.Block) {
	if !block.Votes() {
		if decl.Algorithm != nil || decl.Metric != nil || decl.Tolerance != nil {
			s.refuseClause(decl.Pos, "voting", decl.Kind)
		}
		return
	}
	block.Algorithm, block.Metric = rcode.Majority, "exact"
	if decl.Algorithm != nil {
		block.Algorithm = rcode.Algorithm(decl.Algorithm.Value)
	}
	arithmetic := block.Algorithm != rcode.Majority && block.Algorithm != rcode.Plurality
	if arithmetic || decl.Tolerance != nil {
		block.Metric = "numeric"
	}
	if decl.Metric != nil {
		implied := block.Metric
		if block.Metric = s.metric(*decl.Metric); implied == "numeric" && block.Metric != implied {
			s.report.Error(decl.Metric.Pos, `a median, an average or a TOLERANCE needs METRIC "numeric"`, "")
		}
	}
	block.Tolerance = s.realOr(decl.Tolerance, 0, "TOLERANCE cannot be negative", func(t float64) bool { return t >= 0 })
	for _, version := range decl.Versions {
		if version.Weight != nil && block.Algorithm != rcode.WeightedAverage {
			s.report.Warn(version.Weight.Pos, "WEIGHT has no effect", "it is for VOTING ALGORITHM IS WEIGHTED AVERAGE")
		}
	}
}

func (s *Scope) metric(name syntax.Text) string {
	if slices.Contains(valid.BuiltinMetrics(), valid.Fold(name.Value)) {
		return valid.Fold(name.Value)
	}
	k := key{pos: name.Pos, name: name.Value}
	if index, found := s.functions.find(k); found {
		return s.functions.names[index]
	}
	suggestion := diag.DidYouMean(k.name, append(valid.BuiltinMetrics(), s.functions.names...),
		`declare it with FUNCTION, or use "exact", "numeric" or "json"`)
	switch {
	case s.partial:
	case s.input.Fragment: // A classic script names a function of its C program.
		s.noteUndeclared(s.functions, k, suggestion)
		s.assumeFunction(k)
	default:
		s.report.Error(k.pos, "function "+k.name+" is not declared", suggestion)
	}
	return k.name
}

func (s *Scope) configureAcceptance(block *rcode.Block, decl syntax.Block) {
	votesOnly := decl.Kind == rcode.NVersion || decl.Kind == rcode.Replicated
	switch {
	case decl.Acceptance != nil && votesOnly:
		s.refuseClause(decl.Acceptance.Pos, "ACCEPTANCE TEST", decl.Kind)
	case decl.Acceptance != nil:
		block.Acceptance = s.Function(*decl.Acceptance)
	case !votesOnly && decl.Kind != rcode.Retry:
		s.report.Error(decl.Pos, "the block has no acceptance test", "add a line such as ACCEPTANCE TEST IS FUNCTION name")
	}
	if decl.Kind == rcode.Retry {
		block.Attempts = s.countOr(decl.Attempts, defaultRetryAttempts, "ATTEMPTS")
	} else if decl.Attempts != nil {
		s.refuseClause(decl.Attempts.Pos, "ATTEMPTS", decl.Kind)
	}
}
