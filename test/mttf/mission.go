package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/voting"
)

const (
	// callPeriod is the time between two calls, and the unit of all other times.
	callPeriod = 10 * time.Second
	// faultPeriod is the mean number of calls between two faults of one replica in service.
	faultPeriod = 1000.0

	host  = "alpha"
	right = "right"
)

const declarations = `
TASK a IS COMMAND "answer"
TASK b IS COMMAND "answer"
TASK c IS COMMAND "answer"
TASK s IS COMMAND "answer", SPARE
GROUP replicas IS a, b, c, s END
REPLICATED TASK tmr; VERSION 1 IS a; VERSION 2 IS b; VERSION 3 IS c; END
`

// The strategies, as rules.
const (
	alwaysReplace = "IF [ FAULTY GROUP replicas ] THEN REPLACE MATCHED WITH TASK s; FI\n"
	alwaysRestart = "IF [ FAULTY GROUP replicas ] THEN RESTART MATCHED; FI\n"
)

func alphaCount(threshold, factor float64) string {
	rules := "IF [ TRANSIENT GROUP replicas ] THEN RESTART MATCHED; FI\nIF [ PERMANENT GROUP replicas ] THEN REPLACE MATCHED WITH TASK s; FI\n"
	for _, task := range []string{"a", "b", "c", "s"} {
		rules += fmt.Sprintf("ALPHA-COUNT TASK %s IS THRESHOLD = %v, FACTOR = %v, EVERY 1 MIN END\n", task, threshold, factor)
	}
	return rules
}

// faults says what strikes the replicas.
type faults struct {
	// transient is the share of faults that spoil every answer until a restart. The rest last for ever.
	transient float64
	// showing is the share of its answers that a permanent fault spoils.
	showing float64
}

// deploy gives the core's state with the replicas in service under some rules.
func deploy(rules string) (*supervisor.State, error) {
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "mttf.ariel", Text: []byte(declarations + rules)}}, ariel.Options{})
	if err := diagnostics.Err(); err != nil {
		return nil, err
	}
	code, err := rcode.Encode(program)
	if err != nil {
		return nil, err
	}
	m := mission{state: supervisor.NewState()}
	m.store(supervisor.Hello{Boot: "first"})
	m.store(supervisor.PolicyChange{Code: code})
	return m.state, nil
}

// mission is the life of one set of replicas. The core decides on restarts and
// replacements, and the real voter on each call; only the replicas are modelled.
type mission struct {
	faults
	state  *supervisor.State
	random *rand.Rand
	calls  int64
	// upset holds the incarnation that a transient fault has struck, and broken the replicas with a permanent one.
	upset  map[string]uint64
	broken map[string]bool
}

// live returns the number of the first call that gets no right answer.
func live(deployed *supervisor.State, f faults, random *rand.Rand) int64 {
	m := mission{faults: f, state: deployed.Clone(), random: random, upset: map[string]uint64{}, broken: map[string]bool{}}
	block := m.state.Block("tmr")
	// Faults come at the rate for three replicas, and one that meets an empty seat does nothing.
	gap := func() float64 { return random.ExpFloat64() * faultPeriod / float64(len(block.Versions)) }
	for nextFault := gap(); ; {
		panel := m.state.Panel(block)
		if m.calls++; m.calm(panel) {
			m.calls = max(m.calls, int64(nextFault)+1)
		}
		for ; nextFault < float64(m.calls); nextFault += gap() {
			if seat := random.IntN(len(block.Versions)); seat < len(panel.Seats) {
				m.strike(panel.Seats[seat].Holder)
			}
		}
		if !m.call(panel) {
			return m.calls
		}
	}
}

// calm is true while calls would change nothing, and so can be skipped.
func (m *mission) calm(panel supervisor.Panel) bool {
	maps.DeleteFunc(m.upset, func(name string, incarnation uint64) bool { return m.state.Tasks[name].Incarnation != incarnation })
	for _, seat := range panel.Seats {
		if task := seat.Holder; m.upset[task.Name] != 0 || m.broken[task.Name] || task.Health.Faulty() {
			return false
		}
	}
	return true
}

func (m *mission) strike(task *supervisor.Task) {
	if m.random.Float64() < m.transient {
		m.upset[task.Name] = task.Incarnation
	} else {
		m.broken[task.Name] = true
	}
}

func (m *mission) call(panel supervisor.Panel) (answered bool) {
	rules := voting.Rules{Algorithm: panel.Block.Algorithm, Metric: panel.Block.Metric, Quorum: panel.Quorum, Weights: make([]float64, len(panel.Seats))}
	poll := voting.NewPoll(rules)
	for i, seat := range panel.Seats {
		task, answer := seat.Holder, right
		if m.upset[task.Name] != 0 || m.broken[task.Name] && m.random.Float64() < m.showing {
			answer = "wrong in the way of " + task.Name
		}
		if m.state.InService(task) {
			_ = poll.Cast(i, []byte(answer)) // The exact metric reads any answer.
		} else {
			poll.Abstain()
		}
	}
	for i, seat := range panel.Seats {
		j := supervisor.Judged{Task: seat.Holder.Name, Instance: seat.Holder.Instance.ID}
		if poll.Outvoted(i) {
			j.Type = rcode.OutvotedError
		}
		if m.state.Heeds(j, m.now()) {
			m.store(j)
		}
	}
	result, _ := poll.Result()
	return string(result) == right
}

func (m *mission) now() time.Duration { return time.Duration(m.calls) * callPeriod }

func (m *mission) store(body supervisor.Body) {
	m.state.Apply(supervisor.Event{Origin: "study", Node: host, Voter: true, At: m.now(), Body: body})
}
