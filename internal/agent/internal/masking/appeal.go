package masking

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"
)

const (
	// maxAppeals is the number that a voter hears at once.
	maxAppeals = 8
	// evidenceBytes bounds the replies that are kept for appeals, and evidenceAge their use.
	evidenceBytes = 16 << 20
	evidenceAge   = 30 * time.Second
)

// takeAppeal takes nobody's word: it has the versions' hosts repeat their replies, and judges those.
func (s *Service) takeAppeal(_ string, a appeal, input []byte) {
	c, err := s.newCall(a.Call, a.Block, input)
	if err != nil || !s.Ledger.Voter() || !s.appeals.TryAcquire(1) {
		return
	}
	c.recall, c.conclude = true, func([]byte, error) { s.appeals.Release(1) }
	go func() {
		wanted, cancel := context.WithTimeout(s.life, evidenceAge)
		defer cancel()
		c.run(wanted)
	}()
}

// evidence holds the latest replies that this host gave to hosts that are no voters.
type evidence struct {
	mu      sync.Mutex
	replies map[evidenceKey]reply
	order   []exhibit
	bytes   int
}

// evidenceKey includes the input, or a caller could get a version outvoted by asking it something else.
type evidenceKey struct {
	exchangeID
	input [sha256.Size]byte
}

type exhibit struct {
	key   evidenceKey
	at    time.Time
	bytes int
}

func (e *evidence) keep(r reply, input []byte) {
	x := exhibit{evidenceKey{r.exchangeID, sha256.Sum256(input)}, time.Now(), 1024 + len(r.Call) + len(r.Detail) + len(r.output)}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.replies == nil {
		e.replies = map[evidenceKey]reply{}
	}
	e.replies[x.key], e.order, e.bytes = r, append(e.order, x), e.bytes+x.bytes
	e.trim()
}

func (e *evidence) trim() {
	for len(e.order) > 0 && (e.bytes > evidenceBytes || time.Since(e.order[0].at) > evidenceAge) {
		delete(e.replies, e.order[0].key)
		e.order, e.bytes = e.order[1:], e.bytes-e.order[0].bytes
	}
}

func (e *evidence) recall(id exchangeID, input []byte) reply {
	key := evidenceKey{id, sha256.Sum256(input)}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.trim()
	if r, found := e.replies[key]; found {
		return r
	}
	return reply{exchangeID: id, Status: lost, Detail: "its reply is not on record"}
}
