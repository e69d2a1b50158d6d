package masking

import (
	"context"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const (
	// reportPause is how long a judgement is given to reach this host's view, before another is made.
	reportPause = supervisor.BlameInterval / 2
	// maxAppeals is the number that a voter hears at once.
	maxAppeals = 8
	// evidenceBytes bounds the replies that are kept for appeals, and evidenceAge their use.
	evidenceBytes = 16 << 20
	evidenceAge   = 30 * time.Second
)

// judge reports on the versions of a call that had a result. An error outweighs a later right answer.
func (c *call) judge(heard []*hearing) {
	blamed := map[string]bool{}
	for _, h := range heard {
		j := supervisor.Judged{Task: h.Task, Instance: h.Instance, Type: h.errorType()}
		if j.Type != 0 {
			j.Detail = "called for " + c.block.Name + ": " + h.wrong + h.Detail
		}
		if !blamed[h.Task] && (j.Type != 0 || h.Status == answered && h.doubt == "") {
			blamed[h.Task] = j.Type != 0
			c.report(j)
		}
	}
}

func (h *hearing) errorType() rcode.ErrorType {
	switch {
	case h.Status == late:
		return rcode.LateError
	case h.Status == crashed:
		return rcode.CrashError
	case h.wrong != "":
		return rcode.OutvotedError
	}
	return 0
}

// judgeFailure reports on a call that had no result, and so proves nobody right.
// If several versions tried and all failed, the request is the likelier
// culprit: a caller with bad input must not be able to use up the spares.
func (c *call) judgeFailure(heard []*hearing) {
	failed := slices.DeleteFunc(slices.Clone(heard), func(h *hearing) bool { return h.errorType() == 0 })
	coped := slices.ContainsFunc(heard, func(h *hearing) bool { return h.Status == answered && h.wrong == "" })
	several := slices.ContainsFunc(failed, func(h *hearing) bool { return h.Task != failed[0].Task })
	if !coped && several {
		failed = slices.DeleteFunc(failed, func(h *hearing) bool { return h.Status != late })
	}
	c.judge(failed)
}

// report stores a judgement if it would change anything. A host that is no
// voter speaks only of its own tasks, and for the rest appeals to a voter.
func (c *call) report(j supervisor.Judged) {
	var heeded, own bool
	var voters []string
	c.Ledger.Read(func(v ledger.View) {
		if heeded = v.Heeds(j, c.Ledger.Now()); heeded {
			own = v.Tasks[j.Task].Node == c.node
			voters = slices.DeleteFunc(slices.Clone(v.Cluster.Voters), func(name string) bool { return v.Nodes[name] == nil || !v.Nodes[name].Up })
		}
	})
	switch {
	case !heeded || !c.mayReport(j.Task):
	case own || c.Ledger.Voter():
		_ = c.Ledger.Report(c.life, j) // A fault that lasts is found by the next call.
	case len(voters) > 0 && !c.recall:
		_ = send(c.Log, voters[rand.IntN(len(voters))], appealTopic, appeal{c.id, c.block.Name}, c.input) // Likewise.
	}
}

func (s *Service) mayReport(task string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.reported[task]) < reportPause {
		return false
	}
	s.reported[task] = time.Now()
	return true
}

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
