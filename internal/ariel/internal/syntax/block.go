package syntax

import "rel/internal/ariel/rcode"

var (
	blockKinds = []spelling[rcode.BlockKind]{
		spell(rcode.NVersion, "N-VERSION", "NVERSION"),
		spell(rcode.Replicated, "REPLICATED"),
		spell(rcode.Retry, "RETRY"),
		spell(rcode.RecoveryBlock, "RECOVERY BLOCK", "RECOVERY-BLOCK", "RECOVERY"),
		spell(rcode.Consensus, "CONSENSUS"),
	}
	algorithms = []spelling[rcode.Algorithm]{
		spell(rcode.Majority, "MAJORITY"),
		spell(rcode.Plurality, "PLURALITY"),
		spell(rcode.Median, "MEDIAN"),
		spell(rcode.Average, "AVERAGE"),
		spell(rcode.WeightedAverage, "WEIGHTED AVERAGE", "WEIGHTED-AVERAGE"),
	}
)

func (p *parser) block(pos Pos, kind rcode.BlockKind) {
	block := Block{Kind: kind}
	head := func() {
		p.accept("RECOVERY BLOCK", "BLOCK")
		if fused, number, found := p.fusedNumber(); found && fused == rcode.TaskKind {
			p.keywordsUntil(p.token().wordEnd)
			block.Identity = p.identityAfter(number)
			return
		}
		if !p.accept("TASK") && p.at("T") {
			p.kind()
		}
		block.Identity = p.identity("block")
	}
	if p.body(pos, blockEndWords(kind), head, p.blockClauses(&block)) {
		p.file.Blocks = append(p.file.Blocks, block)
	}
}

// blockEndWords lists what may follow a block's END, the usual spelling first.
func blockEndWords(kind rcode.BlockKind) []string {
	for _, s := range blockKinds {
		if s.meaning == kind {
			return s.phrases
		}
	}
	return nil
}

func (p *parser) blockClauses(block *Block) []spelling[func(Pos)] {
	tolerance := func(pos Pos) { once(p, pos, "TOLERANCE", &block.Tolerance, p.number()) }
	clauses := []spelling[func(Pos)]{
		spell(func(Pos) { block.Versions = append(block.Versions, p.version()) }, "VERSION", "REPLICA", "ALTERNATE"),
		spell(func(pos Pos) {
			algorithm := Text{p.pos(), ""}
			algorithm.Value = string(mustChoose(p, "a voting algorithm", algorithms))
			once(p, pos, "VOTING ALGORITHM", &block.Algorithm, algorithm)
		}, "VOTING ALGORITHM"),
		spell(func(pos Pos) {
			once(p, pos, "METRIC", &block.Metric, p.name("the name of a metric"))
			if p.acceptSymbol(",") || !p.atStatementEnd() {
				pos = p.pos()
				p.expect("TOLERANCE")
				p.optionalIs()
				tolerance(pos)
			}
		}, "METRIC"),
		spell(tolerance, "TOLERANCE"),
		spell(func(pos Pos) { once(p, pos, "ACCEPTANCE TEST", &block.Acceptance, p.function()) }, "ACCEPTANCE TEST"),
		spell(func(pos Pos) { once(p, pos, "ATTEMPTS", &block.Attempts, p.number()) }, "ATTEMPTS"),
		spell(func(pos Pos) { once(p, pos, "TIMEOUT", &block.Timeout, p.duration(0)) }, timeoutWords...),
		spell(func(pos Pos) { once(p, pos, "ON SUCCESS", &block.OnSuccess, p.entity(rcode.TaskKind)) }, "ON SUCCESS"),
		spell(func(pos Pos) { once(p, pos, "ON ERROR", &block.OnError, p.entity(rcode.TaskKind)) }, "ON ERROR"),
	}
	for i, clause := range clauses {
		clauses[i].meaning = func(pos Pos) {
			p.optionalIs()
			clause.meaning(pos)
		}
	}
	return clauses
}

func (p *parser) version() Version {
	version := Version{Index: p.number()}
	p.expect("IS")
	version.Task = p.entity(rcode.TaskKind)
	p.options("a setting of the version", p.atStatementEnd, []spelling[func(Pos)]{
		spell(func(pos Pos) { once(p, pos, "TIMEOUT", &version.Timeout, p.duration(0)) }, timeoutWords...),
		spell(func(pos Pos) { once(p, pos, "WEIGHT", &version.Weight, p.number()) }, "WEIGHT"),
	})
	return version
}
