package backbone

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// ProblemCode names a kind of problem. The values are stable.
type ProblemCode string

// The problems that Health reports.
const (
	StoreUnavailable     ProblemCode = "store-unavailable"
	RecordsLost          ProblemCode = "records-lost"
	SnapshotFailed       ProblemCode = "snapshot-failed"
	NoQuorum             ProblemCode = "no-quorum"
	VoterUnreachable     ProblemCode = "voter-unreachable"
	CandidateUnreachable ProblemCode = "candidate-unreachable"
	NoFaultTolerance     ProblemCode = "no-fault-tolerance"
	NotAMember           ProblemCode = "not-a-member"
	CannotListen         ProblemCode = "cannot-listen"
	RenewalFailed        ProblemCode = "certificate-renewal-failed"
)

// Problem is something wrong, with the next step in its message.
type Problem struct {
	Code    ProblemCode `json:"code"`
	Message string      `json:"message"`
}

// problems holds the problems that last until something clears them.
type problems struct {
	log *slog.Logger

	mu   sync.Mutex
	open map[ProblemCode]string
	// lostAt is when RecordsLost was last raised.
	lostAt time.Time
}

// lossShownFor is how long RecordsLost is listed. No repair could end it.
const lossShownFor = 24 * time.Hour

func (p *problems) raise(code ProblemCode, format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	p.mu.Lock()
	_, known := p.open[code]
	if p.open[code] = message; code == RecordsLost {
		p.lostAt = time.Now()
	}
	p.mu.Unlock()
	if !known {
		p.log.Warn(message, "code", code)
	}
}

func (p *problems) clear(code ProblemCode) {
	p.mu.Lock()
	_, known := p.open[code]
	delete(p.open, code)
	p.mu.Unlock()
	if known {
		p.log.Info("problem is over", "code", code)
	}
}

func (p *problems) message(code ProblemCode) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open[code]
}

// Health lists what is wrong now, from memory, ordered by code.
func (b *Backbone) Health() []Problem {
	list := b.clusterProblems()
	b.problems.mu.Lock()
	defer b.problems.mu.Unlock()
	if time.Since(b.problems.lostAt) > lossShownFor {
		delete(b.problems.open, RecordsLost)
	}
	for code, message := range b.problems.open {
		list = append(list, Problem{code, message})
	}
	slices.SortFunc(list, func(x, y Problem) int { return cmp.Compare(x.Code, y.Code) })
	return list
}
