package masking

import (
	"context"
	"sync"

	"rel/internal/agent/internal/appsock"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/notice"
)

// This file delivers ON SUCCESS and ON ERROR. They bypass the log, or every call would be a write.

// What waits for one task. Past either limit the oldest outcome is dropped.
const (
	maxOutcomes  = 256
	outcomeBytes = 8 << 20
)

func listenerOf(block *rcode.Block, failed bool) string {
	if failed {
		return block.OnError
	}
	return block.OnSuccess
}

// announce sends a call's outcome to the task that the block names for it.
func (c *call) announce(result []byte, err error) {
	node := ""
	c.Ledger.Read(func(v ledger.View) {
		if task := v.Tasks[listenerOf(c.block, err != nil)]; task != nil {
			node = task.Node
		}
	})
	if err != nil {
		result = []byte(err.Error())
	}
	if node != "" {
		_ = send(c.Log, node, outcomeTopic, outcome{c.block.Name, err != nil}, result) // Delivery is at most once.
	}
}

func (s *Service) takeOutcome(_ string, o outcome, data []byte) {
	listener := ""
	s.Ledger.Read(func(v ledger.View) {
		if block := v.Block(o.Block); block != nil {
			if task := v.Tasks[listenerOf(block, o.Failed)]; task != nil && task.Node == s.node && !v.WantsIsolation(task) {
				listener, o.Block = task.Name, block.Name
			}
		}
	})
	if listener != "" {
		s.inboxes.get(listener).add(appsock.Outcome{Block: o.Block, Failed: o.Failed, Data: data})
	}
}

// NextOutcome waits for the oldest outcome that a task has not been given. An isolated task gets none.
func (s *Service) NextOutcome(ctx context.Context, task string) (appsock.Outcome, error) {
	box := s.inboxes.get(task)
	for {
		if err := s.Ledger.AwaitTask(ctx, task, func(v ledger.View) bool { return v.Tasks[task] != nil && !v.WantsIsolation(v.Tasks[task]) }); err != nil {
			return appsock.Outcome{}, err
		}
		if o, found := box.take(); found {
			return o, nil
		}
		if !box.filled.Wait(ctx, 0) {
			box.filled.Raise() // The wake-up may have been meant for another reader.
			return appsock.Outcome{}, ctx.Err()
		}
	}
}

type inbox struct {
	filled notice.Signal

	mu       sync.Mutex
	outcomes []appsock.Outcome
	bytes    int
}

func newInbox() *inbox { return &inbox{filled: notice.New()} }

func (b *inbox) add(o appsock.Outcome) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.outcomes, b.bytes = append(b.outcomes, o), b.bytes+len(o.Data)
	for len(b.outcomes) > maxOutcomes || b.bytes > outcomeBytes {
		b.shift()
	}
	b.filled.Raise()
}

func (b *inbox) take() (o appsock.Outcome, found bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.outcomes) == 0 {
		return o, false
	}
	b.filled.Raise()
	return b.shift(), true
}

func (b *inbox) shift() appsock.Outcome {
	o := b.outcomes[0]
	b.outcomes[0] = appsock.Outcome{}
	b.outcomes, b.bytes = b.outcomes[1:], b.bytes-len(o.Data)
	return o
}
