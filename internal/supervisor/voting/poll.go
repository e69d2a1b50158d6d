// Package voting chooses one answer from those of a block's versions, and
// finds the versions that are wrong. It reads no clock and does no I/O.
//
// With a tolerance, or with a user's metric, likeness is not transitive. So
// answers are not sorted into classes: each has its own supporters, the answers
// that are like it, itself included.
package voting

import (
	"bytes"
	"math/big"
	"slices"

	"rel/internal/ariel/rcode"
)

// Rules say how one poll is held.
type Rules struct {
	Algorithm rcode.Algorithm
	// Metric is "exact", "numeric" or "json". Any other is carried out by Compare.
	Metric    string
	Tolerance float64
	Compare   Comparer
	// Weights has an entry for each seat, whether or not it will answer.
	Weights []float64
	// Quorum is the least number of answers that a result rests on. It must be
	// more than half of the seats.
	Quorum int
}

// Poll is one vote. Each seat either casts an answer or abstains, once.
type Poll struct {
	rules     Rules
	tolerance *big.Rat
	ballots   []ballot
	// counted lists the seats whose answers count, in the order of arrival.
	counted []int
	pending int

	standing Standing
	result   []byte
	// winner is the seat whose answer the result is, or is centred on.
	winner int
}

type ballot struct {
	answer   []byte
	number   *big.Rat
	document document
	// to holds its likeness to each seat's answer.
	to []Likeness
}

// Standing is how far a poll has come. Once it is not Open it does not change.
type Standing int

// The standings.
const (
	Open Standing = iota
	Decided
	Failed
)

// NewPoll opens a poll.
func NewPoll(rules Rules) *Poll {
	seats := len(rules.Weights)
	p := &Poll{rules: rules, tolerance: asWritten(rules.Tolerance), ballots: make([]ballot, seats), pending: seats}
	p.count()
	return p
}

// Cast takes a seat's answer. One that the metric cannot read counts as an
// abstention, and the error says why.
func (p *Poll) Cast(seat int, answer []byte) (err error) {
	b := ballot{answer: answer, to: make([]Likeness, len(p.ballots))}
	switch p.rules.Metric {
	case "numeric":
		b.number, err = parseNumber(answer)
	case "json":
		b.document, err = parseDocument(answer)
	}
	if err == nil {
		b.to[seat] = Alike
		for _, other := range p.counted {
			b.to[other] = p.compare(p.ballots[other], b)
			p.ballots[other].to[seat] = b.to[other]
		}
		p.ballots[seat], p.counted = b, append(p.counted, seat)
	}
	p.Abstain()
	return err
}

// Abstain notes that one more seat will give no answer.
func (p *Poll) Abstain() {
	p.pending--
	p.count()
}

// Result gives the answer as soon as those still to come cannot overturn it.
func (p *Poll) Result() ([]byte, Standing) { return p.result, p.standing }

// Outvoted reports whether a seat's answer is unlike every one of those that
// agree with the result. So a version is never blamed for being far from a
// wrong answer that happened to lie within the tolerance of a right one.
func (p *Poll) Outvoted(seat int) bool {
	if p.standing != Decided || p.ballots[seat].to == nil || p.averages() && p.tolerance.Sign() == 0 {
		return false
	}
	supporters := p.supporters(p.winner)
	return len(supporters) >= p.leastSupport() &&
		!slices.ContainsFunc(supporters, func(supporter int) bool { return p.ballots[seat].to[supporter] != Unlike })
}

func (p *Poll) compare(a, b ballot) Likeness {
	if bytes.Equal(a.answer, b.answer) {
		return Alike
	}
	switch p.rules.Metric {
	case "exact":
		return Unlike
	case "numeric":
		distance := new(big.Rat).Sub(a.number, b.number)
		return likeness(distance.Abs(distance).Cmp(p.tolerance) <= 0)
	case "json":
		return likeness(a.document.equal(b.document))
	}
	return p.rules.Compare(a.answer, b.answer)
}

func (p *Poll) those(holds func(seat int) bool) []int {
	return slices.DeleteFunc(slices.Clone(p.counted), func(seat int) bool { return !holds(seat) })
}

func (p *Poll) supporters(seat int) []int {
	return p.those(func(other int) bool { return p.ballots[seat].to[other] == Alike })
}

// leastSupport is the number of like answers that can make a result.
func (p *Poll) leastSupport() int {
	if p.rules.Algorithm == rcode.Plurality {
		return min(2, p.rules.Quorum)
	}
	return p.rules.Quorum
}

func (p *Poll) averages() bool {
	return p.rules.Algorithm == rcode.Average || p.rules.Algorithm == rcode.WeightedAverage
}

func (p *Poll) count() {
	if p.standing != Open {
		return
	}
	switch p.rules.Algorithm {
	case rcode.Majority, rcode.Plurality:
		p.countLikeAnswers()
	case rcode.Median, rcode.Average, rcode.WeightedAverage:
		p.countNumbers()
	}
	if p.standing == Open && (p.pending == 0 || len(p.counted)+p.pending < p.leastSupport()) {
		p.standing = Failed
	}
}

func (p *Poll) decide(winner int, result []byte) {
	p.standing, p.winner, p.result = Decided, winner, result
}

func (p *Poll) countLikeAnswers() {
	best, most := 0, 0
	support := make([]int, len(p.ballots))
	for _, seat := range p.counted {
		if support[seat] = len(p.supporters(seat)); support[seat] > most {
			best, most = seat, support[seat]
		}
	}
	rival := 0
	for _, seat := range p.counted {
		if p.ballots[best].to[seat] != Alike {
			rival = max(rival, support[seat])
		}
	}
	if most >= p.rules.Quorum || most >= p.leastSupport() && most > rival+p.pending {
		p.decide(best, p.ballots[best].answer)
	}
}
