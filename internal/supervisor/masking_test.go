package supervisor_test

import (
	"slices"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// In this cluster delta is no voter.
const maskingPolicy = `
TASK a IS NODE alpha, COMMAND "answer"
TASK b IS NODE beta, COMMAND "answer"
TASK d IS NODE delta, COMMAND "answer"
TASK s IS NODE gamma, COMMAND "answer", SPARE
GROUP team IS a, b, d END
REPLICATED TASK tmr; VERSION 1 IS a; VERSION 2 IS b; VERSION 3 IS d; END
STABLE x IS 3 WRITES BY GROUP team
IF [ FAULTY b ] THEN REPLACE b WITH s FI
IF [ FAULTY a ] THEN PAUSE 5 S; RESTART a FI
IF [ FAULTY d ] THEN START a FI
`

type maskingWorld struct {
	*world.World
	t *testing.T
}

func newMaskingWorld(t *testing.T) maskingWorld {
	w := maskingWorld{world.New(hostNames, hostNames[:3]), t}
	must(t, w.Found(compile(t, maskingPolicy)))
	w.wait(time.Second)
	return w
}

func (w maskingWorld) wait(d time.Duration) { must(w.t, w.Wait(d)) }

func (w maskingWorld) from(node string, body supervisor.Body) {
	w.State.Apply(supervisor.Event{Origin: "test", Node: node, Voter: node != "delta", At: w.Now, Body: body})
}

func (w maskingWorld) judge(node, task string, errorType rcode.ErrorType) {
	w.from(node, supervisor.Judged{Task: task, Instance: w.State.Tasks[task].Instance.ID, Type: errorType})
}

func (w maskingWorld) arrive(task, ticket string) supervisor.Arrived {
	a := supervisor.Arrived{Group: "team", Task: task, Instance: w.State.Tasks[task].Instance.ID, Ticket: ticket, Timeout: time.Minute}
	w.from(w.State.Tasks[task].Node, a)
	return a
}

func (w maskingWorld) expect(holds bool, what string) {
	w.t.Helper()
	if !holds {
		w.t.Fatalf("it is not so that %s: %+v", what, w.State.Masking)
	}
}

// churn takes the state through a clone, a snapshot and an unrelated change of policy.
func (w maskingWorld) churn() {
	clone := w.State.Clone()
	must(w.t, w.State.SharesNothingChangeable(clone))
	snapshot, err := clone.Snapshot()
	must(w.t, err)
	w.State, err = supervisor.RestoreState(snapshot)
	must(w.t, err)
	must(w.t, w.SetPolicy(compile(w.t, maskingPolicy+"TASK other IS NODE alpha")))
}

func TestANonVoterJudgesOnlyItsOwnVersions(t *testing.T) {
	w := newMaskingWorld(t)
	w.judge("delta", "a", rcode.OutvotedError)
	w.judge("delta", "d", rcode.NodeDownError)
	w.judge("delta", "d", rcode.LateError)
	w.expect(w.State.Tasks["a"].Health.Errors() == 0 && w.State.Tasks["d"].Health.Errors() == 1, "only d has an error")
}

func TestOneFaultIsScoredOnceBeforeItsRestart(t *testing.T) {
	w := newMaskingWorld(t)
	old := w.State.Tasks["a"].Instance.ID
	for range 4 {
		w.judge("beta", "a", rcode.OutvotedError)
		w.wait(supervisor.BlameInterval)
		w.judge("beta", "a", 0)
	}
	w.wait(5 * time.Second)
	w.from("beta", supervisor.Judged{Task: "a", Instance: old, Type: rcode.LateError})
	a := w.State.Tasks["a"]
	w.expect(a.Health.Errors() == 1 && a.Restarts == 1 && !a.Health.Faulty(), "a has had one error and one restart")
}

func TestARightAnswerClosesAnErrorThatGotNoRestart(t *testing.T) {
	w := newMaskingWorld(t)
	w.judge("beta", "d", rcode.OutvotedError)
	w.judge("beta", "d", 0)
	w.expect(w.State.Tasks["d"].Health.Faulty(), "the error stays open for a while")
	w.wait(supervisor.BlameInterval)
	w.judge("beta", "d", 0)
	w.expect(!w.State.Tasks["d"].Health.Faulty() && w.State.Tasks["d"].Restarts == 0, "d has recovered in place")
}

func TestBarrierRounds(t *testing.T) {
	w := newMaskingWorld(t)
	a, b := w.arrive("a", "1"), w.arrive("b", "1")
	w.from("delta", supervisor.GaveUp{Group: "team", Task: "a", Ticket: "1"})
	w.churn()
	w.expect(!w.State.Passed(a) && slices.Equal(w.State.Awaited("team"), []string{"d"}), "d is awaited")
	d := w.arrive("d", "1")
	w.expect(w.State.Passed(a) && w.State.Passed(b) && w.State.Passed(d), "all have passed")

	w.from("alpha", a)
	w.arrive("b", "2")
	w.wait(2 * time.Minute)
	d = w.arrive("d", "2")
	w.from("alpha", supervisor.Tick{})
	w.expect(slices.Equal(w.State.Awaited("team"), []string{"a", "b"}), "a repeated and an expired arrival do not count")

	w.arrive("a", "3")
	w.judge("alpha", "b", rcode.CrashError)
	w.expect(w.State.Passed(d), "a replaced member holds nobody up")
	w.arrive("s", "4")
	w.arrive("a", "4")
	w.arrive("d", "4")
	w.arrive("a", "5")
	w.arrive("d", "5")
	w.expect(slices.Equal(w.State.Awaited("team"), []string{"s"}), "a spare that has taken part is awaited")
}

func TestAStableValueNeedsAgreeingWritesInARow(t *testing.T) {
	w := newMaskingWorld(t)
	sequence := uint64(0)
	write := func(task, values string) supervisor.Wrote {
		var last supervisor.Wrote
		for _, value := range []byte(values) {
			sequence++
			last = supervisor.Wrote{Name: "x", Task: task, Value: []byte{value}, Sequence: sequence}
			w.from(w.State.Tasks[task].Node, last)
		}
		return last
	}
	is := func(want string) bool { return string(w.State.Masking.Stables["x"].Value) == want }
	w.from("alpha", write("a", "11211"))
	w.expect(is(""), "a repeated write, and a broken row, change nothing")
	write("d", "1")
	w.expect(is("1"), "three in a row change it")
	write("a", "22122")
	w.from("delta", supervisor.Wrote{Name: "x", Task: "a", Value: []byte("2"), Sequence: 99})
	w.from("delta", supervisor.Wrote{Name: "x", Value: []byte("2"), Sequence: 100})
	write("s", "2")
	w.expect(is("1"), "neither a non-voter's word for others nor an idle spare counts")

	w.judge("alpha", "b", rcode.CrashError)
	w.churn()
	write("s", "2")
	w.expect(is("2"), "the spare writes in its version's place, and the row outlasts a snapshot")

	must(t, w.SetPolicy(compile(t, "TASK other IS NODE alpha")))
	m := w.State.Masking
	w.expect(len(m.Stables)+len(m.StandIns)+len(m.Blamed)+len(m.Barriers) == 0, "nothing outlasts its declaration")
}
