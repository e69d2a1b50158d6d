package server

import (
	"fmt"
	"math"
	"net/http"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/explain"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/backbone"
)

func (c *call) getWhy() error {
	query := c.r.URL.Query()
	event, err := c.number("event", 0, math.MaxInt)
	if err != nil {
		return err
	}
	back, err := c.number("back", 0, maxEvents)
	if err != nil {
		return err
	}
	explanation, err := c.why(control.WhyQuery{Name: query.Get("name"), Kind: rcode.Kind(query.Get("kind")), Event: uint64(event), Back: back})
	if err != nil {
		return err
	}
	return reply(c, explanation)
}

// why explains a task, group or node. It reads the history, outside the ledger's lock.
func (c *call) why(q control.WhyQuery) (control.Explanation, error) {
	answer := control.Explanation{Node: c.Ledger.Node, Time: c.Ledger.Wall(), Stale: c.Ledger.Health().Halted != nil}
	var subject explain.Subject
	var unknown error
	c.Ledger.Read(func(v ledger.View) {
		answer.Stale = answer.Stale || c.stale(v)
		if answer.About, unknown = find(v.State, q.Name, q.Kind); unknown == nil {
			subject = explain.SubjectOf(v.State, answer.About)
			explain.Present(&answer, v.State, c.Ledger.Now())
		}
	})
	records := explain.Records{Stored: c.Ledger.History, Unstored: c.Ledger.Unstored()}
	if unknown != nil {
		var found bool
		if subject, found = records.Departed(q.Name, q.Kind); !found {
			return answer, unknown
		}
		answer.About = subject.Entity
		answer.Now = []string{fmt.Sprintf("There is no %s named %s any more.", subject.Kind, subject.Name)}
	}
	answer.Now = append(answer.Now, c.hindrances()...)
	if err := records.Recount(&answer, subject, q.Event, q.Back); err != nil {
		return answer, refusal{http.StatusNotFound, err.Error()}
	}
	return answer, nil
}

// hindrances says what keeps this host from deciding, or from knowing what was decided.
func (c *call) hindrances() (sentences []string) {
	problems := map[control.ProblemCode]string{}
	for _, p := range c.localProblems() {
		problems[p.Code] = p.Message
	}
	if problems[control.ProblemCode(backbone.NoQuorum)] != "" || problems[control.NoLease] != "" {
		sentences = append(sentences, c.Ledger.Node+" reaches no quorum. It still restarts its own tasks, but until a majority of the voters "+
			"is back it runs no exclusive task, declares no host down, and acts on no other; see relctl cluster status.")
	}
	for _, code := range []control.ProblemCode{control.LogUnreadable, control.HistoryUnwritten} {
		if message := problems[code]; message != "" {
			sentences = append(sentences, fmt.Sprintf("What %s knows may be incomplete: %s.", c.Ledger.Node, message))
		}
	}
	return sentences
}
