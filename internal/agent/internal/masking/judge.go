package masking

import (
	"math/rand/v2"
	"slices"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// reportPause is how long a judgement is given to reach this host's view, before another is made.
const reportPause = supervisor.BlameInterval / 2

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
