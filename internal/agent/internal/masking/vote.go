package masking

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/voting"
)

// lingerBytes bounds the memory of the calls that have their result and await
// stragglers. Past it stragglers go unjudged; some call of each second is enough.
const (
	lingerBytes = 64 << 20
	callBytes   = 32 << 10
)

// ballotBox is a vote under way.
type ballotBox struct {
	*call
	poll    *voting.Poll
	replies chan *hearing
	heard   []*hearing
}

// vote runs an N-VERSION, REPLICATED or CONSENSUS block.
func (c *call) vote(wanted context.Context) {
	listening, stopListening := context.WithCancel(c.life)
	defer stopListening()
	asking, stopAsking := context.WithCancel(wanted)
	defer stopAsking()
	b := &ballotBox{call: c, poll: voting.NewPoll(c.rules()), replies: make(chan *hearing, len(c.seats))}
	for seat := range c.seats {
		go func() { b.replies <- c.ask(listening, asking, question{seat: seat, attempt: 1, waits: true}) }()
	}

	result, standing := b.poll.Result()
	for ; standing == voting.Open; result, standing = b.poll.Result() {
		b.hearOne()
	}
	carried := standing == voting.Decided
	if c.block.Kind == rcode.Consensus && (!carried || !b.acceptsResult(result)) {
		b.fallBack()
		return
	}
	if carried {
		c.conclude(result, nil)
	} else {
		c.conclude(nil, b.disagreement())
	}
	stopAsking()

	cost := int64(callBytes + len(c.input) + len(result)*len(c.seats))
	if c.lingering.TryAcquire(cost) {
		defer c.lingering.Release(cost)
	} else {
		stopListening()
	}
	if carried {
		b.judgeAsTheyCome()
	} else {
		b.hearAll()
		c.judgeFailure(b.heard)
	}
}

func (c *call) rules() voting.Rules {
	rules := voting.Rules{Algorithm: c.block.Algorithm, Metric: c.block.Metric, Tolerance: c.block.Tolerance, Compare: c.compare, Quorum: c.quorum}
	for _, seat := range c.seats {
		rules.Weights = append(rules.Weights, seat.Weight)
	}
	return rules
}

func (b *ballotBox) disagreement() error {
	what := fmt.Sprintf("no agreement among %d versions", len(b.seats))
	if b.metricFailure != nil {
		what += fmt.Sprintf(", and the metric failed: %v", b.metricFailure)
	}
	return failure(what, b.heard)
}

func (b *ballotBox) hearOne() {
	h := <-b.replies
	b.heard = append(b.heard, h)
	if h.Status != answered {
		b.poll.Abstain()
	} else if err := b.poll.Cast(h.seat, h.output); err != nil {
		h.wrong = err.Error()
	}
}

func (b *ballotBox) hearAll() {
	for len(b.heard) < len(b.seats) {
		b.hearOne()
	}
}

func (b *ballotBox) judgeAsTheyCome() {
	for judged := range b.seats {
		if judged == len(b.heard) {
			b.hearOne()
		}
		h := b.heard[judged]
		if b.poll.Outvoted(h.seat) {
			h.wrong = "its answer is unlike the agreed one"
		}
		b.judge([]*hearing{h})
	}
}

// acceptsResult puts the vote's result to the acceptance test, and spares the test those who gave the same.
func (b *ballotBox) acceptsResult(result []byte) bool {
	agreed := &hearing{reply: reply{output: result}}
	accepted := b.accepts(agreed)
	for _, h := range b.heard {
		if h.Status == answered && bytes.Equal(h.output, result) {
			h.wrong, h.doubt = agreed.wrong, agreed.doubt
		}
	}
	return accepted
}

// fallBack gives the first answer, in the order of the versions, that passes the acceptance test.
func (b *ballotBox) fallBack() {
	b.hearAll()
	slices.SortFunc(b.heard, func(x, y *hearing) int { return x.seat - y.seat })
	for i, h := range b.heard {
		if h.Status == answered && h.wrong == "" && h.doubt == "" && b.accepts(h) {
			b.conclude(h.output, nil)
			for _, later := range b.heard[i+1:] {
				if later.Status == answered && later.wrong == "" && !bytes.Equal(later.output, h.output) {
					b.accepts(later)
				}
			}
			b.judge(b.heard)
			return
		}
	}
	b.conclude(nil, failure("no acceptable answer", b.heard))
	b.judgeFailure(b.heard)
}
