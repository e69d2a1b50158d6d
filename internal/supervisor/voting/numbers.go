package voting

import (
	"math/big"
	"slices"

	"rel/internal/ariel/rcode"
)

// countNumbers holds the polls that compute their result. With a tolerance, a
// quorum must lie within it of the median, and the rest are left out.
func (p *Poll) countNumbers() {
	if len(p.counted) < p.rules.Quorum {
		return
	}
	sorted := slices.Clone(p.counted)
	slices.SortStableFunc(sorted, func(a, b int) int { return p.ballots[a].number.Cmp(p.ballots[b].number) })
	median := sorted[(len(sorted)-1)/2]
	near := p.supporters(median)
	agreed, strict := len(near) >= p.rules.Quorum, p.tolerance.Sign() > 0

	switch {
	case p.rules.Algorithm == rcode.Median:
		equal := p.those(func(seat int) bool { return p.ballots[seat].number.Cmp(p.ballots[median].number) == 0 })
		// Of two numbers that differ, neither is in the middle.
		if len(equal) >= p.rules.Quorum || p.pending == 0 && (agreed || !strict && len(sorted) > 2) {
			p.decide(median, p.ballots[median].answer)
		}
	case p.pending > 0:
	case !strict:
		p.decide(median, p.average(sorted))
	case agreed:
		p.decide(median, p.average(near))
	}
}

func (p *Poll) average(seats []int) []byte {
	sum, total := new(big.Rat), new(big.Rat)
	for _, seat := range seats {
		weight := big.NewRat(1, 1)
		if p.rules.Algorithm == rcode.WeightedAverage {
			weight = asWritten(p.rules.Weights[seat])
		}
		total.Add(total, weight)
		sum.Add(sum, weight.Mul(weight, p.ballots[seat].number))
	}
	return formatNumber(sum.Quo(sum, total))
}
