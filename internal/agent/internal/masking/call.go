package masking

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	// callSlots is the number of calls to one block that a host makes at once.
	// A call takes one more slot for each slotBytes of its request, so that
	// large ones leave room on the network for the hosts' heartbeats.
	callSlots = 64
	slotBytes = 64 << 10
)

// call is one call, with the panel as it was when the call began.
type call struct {
	*Service
	id     string
	block  *rcode.Block
	seats  []rcode.Version
	quorum int
	input  []byte
	// metric and acceptance are nil unless the block names such a function.
	metric, acceptance *rcode.Function
	// metricFailure is why the metric last gave no verdict.
	metricFailure error
	// recall is set where a voter goes through another host's call again.
	recall bool

	// conclude gives the caller its result, once. Stragglers are judged after it.
	conclude func(output []byte, err error)

	claiming sync.Mutex
	// claimed keeps a spare that moves during the call from voting twice.
	claimed map[string]int
}

// Call gives a block's one answer to a request. The caller is a task, or empty for root.
func (s *Service) Call(ctx context.Context, caller, name string, input []byte) ([]byte, error) {
	output, err := s.call(ctx, caller, name, input)
	if err != nil {
		return nil, fmt.Errorf("cannot call %s: %w", name, err)
	}
	return output, nil
}

func (s *Service) call(ctx context.Context, caller, name string, input []byte) ([]byte, error) {
	if len(input) > MaxPayload {
		return nil, fmt.Errorf("a request has at most %d MiB; send less", MaxPayload>>20)
	}
	if s.isolated(caller) {
		return nil, fmt.Errorf("%s is isolated; enable it first", caller)
	}
	c, err := s.newCall(rand.Text(), name, input)
	if err != nil {
		return nil, err
	}
	slots, weight := s.calls.get(c.block.Name), int64(1+len(input)/slotBytes)
	if err := slots.Acquire(ctx, weight); err != nil {
		return nil, err
	}
	var output []byte
	done := make(chan error, 1)
	c.conclude = func(result []byte, err error) {
		slots.Release(weight)
		c.announce(result, err)
		output = result
		done <- err
	}
	go c.run(ctx)
	select {
	case err := <-done:
		return output, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *Service) isolated(name string) (isolated bool) {
	s.Ledger.Read(func(v ledger.View) { isolated = v.Tasks[name] != nil && v.WantsIsolation(v.Tasks[name]) })
	return isolated
}

func (s *Service) newCall(id, name string, input []byte) (*call, error) {
	c := &call{Service: s, id: id, input: input, claimed: map[string]int{}}
	s.Ledger.Read(func(v ledger.View) {
		if c.block = v.Block(name); c.block != nil {
			c.takeSeats(v.State)
		}
	})
	if c.block == nil {
		return nil, errors.New("the policy has no block of that name; relctl status lists them")
	}
	return c, nil
}

func (c *call) takeSeats(s *supervisor.State) {
	panel := s.Panel(c.block)
	for _, seat := range panel.Seats {
		c.seats = append(c.seats, seat.Version)
	}
	c.quorum, c.metric, c.acceptance = panel.Quorum, s.Function(c.block.Metric), s.Function(c.block.Acceptance)
}

// run makes the call. Once wanted has ended, no further version is given the request.
func (c *call) run(wanted context.Context) {
	needed := c.quorum
	if c.block.Kind == rcode.Consensus {
		needed = 1 // The acceptance test can stand in for the vote.
	}
	switch {
	case len(c.seats) < needed:
		c.conclude(nil, fmt.Errorf("it needs %d of its versions, and has %d in service; see relctl status, and start or enable one", needed, len(c.seats)))
	case c.block.Votes():
		c.vote(wanted)
	default:
		c.tryInTurn(wanted)
	}
}

// tryInTurn runs a RETRY block or a RECOVERY BLOCK.
func (c *call) tryInTurn(wanted context.Context) {
	turns := max(c.block.Attempts, len(c.seats))
	var heard []*hearing
	for turn := 0; turn < turns && wanted.Err() == nil; turn++ {
		q := question{seat: turn, attempt: 1, waits: turn == turns-1}
		if c.block.Kind == rcode.Retry {
			q = question{attempt: turn + 1, waits: true}
		}
		h := c.ask(c.life, wanted, q)
		heard = append(heard, h)
		if h.Status == answered && c.accepts(h) {
			c.conclude(h.output, nil)
			c.judge(heard)
			return
		}
		if h.output = nil; h.Status == absent && c.block.Kind == rcode.Retry {
			break
		}
	}
	c.conclude(nil, failure("no acceptable answer", heard))
	c.judgeFailure(heard)
}

// maxAccounts bounds the versions and attempts that a failure tells of.
const maxAccounts = 8

func failure(what string, heard []*hearing) error {
	var accounts []string
	for _, h := range heard[:min(len(heard), maxAccounts)] {
		accounts = append(accounts, h.account())
	}
	if more := len(heard) - maxAccounts; more > 0 {
		accounts = append(accounts, fmt.Sprintf("and %d more", more))
	}
	return fmt.Errorf("%s (%s); see relctl status", what, strings.Join(accounts, "; "))
}
