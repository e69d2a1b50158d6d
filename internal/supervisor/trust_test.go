package supervisor_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// In this cluster delta is no voter, and no rule lets its tasks affect others'.
const trustPolicy = `
TASK mine IS NODE delta
TASK theirs IS NODE alpha
TASK db-a IS NODE alpha
TASK db-d IS NODE delta
GROUP db IS db-a, db-d, EXCLUSIVE END
FUNCTION fn IS "/bin/fn"
IF [ PHASE(mine) == 1 ] THEN CALL fn; PAUSE 1 H; RESTART mine FI
IF [ FAULTY theirs ] THEN PAUSE 1 H; CALL fn; RESTART theirs FI
`

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// trustWorld has a rule in its pause, a score, and maintenance that will expire.
func trustWorld(t testing.TB) *world.World {
	w := world.New(hostNames, hostNames[:3])
	must(t, w.Found(compile(t, trustPolicy)))
	must(t, w.Wait(time.Second))
	must(t, w.RaiseError(w.State.Tasks["theirs"], 1))
	must(t, w.Command(supervisor.Command{Verb: supervisor.CommandMaintenanceOn, Target: entity(rcode.NodeKind, "beta"), For: time.Hour}))
	must(t, w.Wait(time.Second))
	return w
}

// othersOf describes all that delta must not be able to change.
func othersOf(s *supervisor.State) string {
	var b strings.Builder
	fmt.Fprintln(&b, s.Now, s.Policy.Revision, s.Cluster.Voters, s.Cluster.Epoch, s.Groups["db"].Holder)
	fmt.Fprintln(&b, slices.DeleteFunc(slices.Clone(s.Maintenance), func(m supervisor.Maintenance) bool { return m.Target.Name == "mine" }))
	for _, node := range s.AllNodes() {
		if node.Name != "delta" {
			fmt.Fprintf(&b, "%+v\n", *node)
		}
	}
	for _, task := range s.TasksOf(entity(rcode.NodeKind, "alpha")) {
		fmt.Fprintf(&b, "%+v\n", *task)
	}
	return b.String()
}

func fromDelta(at time.Duration, body supervisor.Body) supervisor.Event {
	return supervisor.Event{Origin: "forged", Node: "delta", At: at, Body: body}
}

func forgeries(t testing.TB, s *supervisor.State) []supervisor.Body {
	code, err := rcode.Encode(compile(t, "TASK evil"))
	must(t, err)
	theirs := s.Tasks["theirs"].Instance.ID
	command := func(verb supervisor.CommandVerb, kind rcode.Kind, name string) supervisor.Body {
		return supervisor.Command{Verb: verb, Target: entity(kind, name)}
	}
	return []supervisor.Body{
		supervisor.PolicyChange{Base: s.Policy.Revision, Code: code},
		supervisor.Membership{Lineage: "other", Version: 9, Voters: map[string]bool{"delta": true}},
		supervisor.NodeLost{Node: "alpha", Term: s.Nodes["alpha"].Term, Epoch: s.Cluster.Epoch, Timeout: time.Hour},
		supervisor.Ended{Task: "theirs", Instance: theirs, How: supervisor.EndedByFault},
		supervisor.Began{Task: "theirs", Instance: "forged"},
		supervisor.Began{Task: "db-d", Instance: "forged", Ready: true, Adopted: true},
		supervisor.Detected{Task: "theirs", Instance: theirs, Type: 5},
		supervisor.Recovered{Task: "theirs", Instance: theirs, Type: 1},
		supervisor.PhaseSet{Task: "theirs", Instance: theirs, Phase: 5},
		supervisor.Answered{Task: "theirs", Op: supervisor.OpIsolate},
		command(supervisor.CommandStop, rcode.TaskKind, "theirs"),
		command(supervisor.CommandStart, rcode.TaskKind, "db-d"),
		command(supervisor.CommandMove, rcode.GroupKind, "db"),
		command(supervisor.CommandIsolate, rcode.NodeKind, "alpha"),
		command(supervisor.CommandMaintenanceOn, "", ""),
		command(supervisor.CommandMaintenanceOff, rcode.NodeKind, "beta"),
		// Its own maintenance is its to set, but must not expire that of others.
		command(supervisor.CommandMaintenanceOn, rcode.TaskKind, "mine"),
		supervisor.Tick{},
	}
}

func TestNonVoterSpeaksOnlyForItself(t *testing.T) {
	s := trustWorld(t).State
	for _, body := range forgeries(t, s) {
		for _, at := range []time.Duration{s.Now, 100 * time.Hour, math.MaxInt64, math.MinInt64} {
			forged := s.Clone()
			want := othersOf(forged)
			forged.Apply(fromDelta(at, body))
			if got := othersOf(forged); got != want || len(forged.Jobs) > 0 {
				t.Errorf("%T%+v at %v changed\n%s\nto\n%s", body, body, at, want, got)
			}
		}
	}
}

func TestNonVoterCommandsItsOwnTask(t *testing.T) {
	s := trustWorld(t).State
	s.Apply(fromDelta(s.Now, supervisor.Command{Verb: supervisor.CommandStop, Target: entity(rcode.TaskKind, "mine")}))
	if op := s.Tasks["mine"].Order.Op; op != supervisor.OpStop {
		t.Errorf("the order is %q", op)
	}
}

func TestStrangerIsPassedOver(t *testing.T) {
	s := trustWorld(t).State
	for _, body := range append(forgeries(t, s), supervisor.Hello{Boot: "b"}) {
		if result := s.Apply(supervisor.Event{Node: "stranger", Body: body}); len(result.Entries) > 0 || s.Nodes["stranger"] != nil {
			t.Errorf("%T gave %+v", body, result)
		}
	}
}

func snapshotOf(t testing.TB, s *supervisor.State) []byte {
	t.Helper()
	snapshot, err := s.Snapshot()
	must(t, err)
	return snapshot
}

func TestNonVoterCannotGrowTheStateWithoutBound(t *testing.T) {
	s := trustWorld(t).State
	long := strings.Repeat("x", 5000)
	flood := func(from, to int) int {
		for i := from; i < to; i++ {
			unique := fmt.Sprint(i, long)
			s.Apply(fromDelta(s.Now, supervisor.Began{Task: "mine", Instance: fmt.Sprint(i)}))
			for _, body := range []supervisor.Body{
				supervisor.Detected{Task: "mine", Instance: fmt.Sprint(i), Type: rcode.ErrorType(i + 1), Source: unique, Detail: unique},
				supervisor.Began{Task: "mine", Instance: "again"},
				supervisor.Detected{Task: "mine", Instance: "again", Type: rcode.ErrorType(-i)},
				supervisor.Ended{Task: "mine", Instance: "again", How: supervisor.EndedByFault, Type: rcode.ErrorType(-i)},
				supervisor.Answered{Task: "mine", Op: supervisor.Op(unique), Failure: unique},
				supervisor.Command{Verb: supervisor.CommandMaintenanceOff, Target: entity(rcode.TaskKind, unique), User: unique},
				supervisor.DirectoryReport{Directory: supervisor.Directory{Rejected: slices.Repeat([]string{long}, 300+i)}},
				supervisor.Hello{Boot: unique, Version: unique},
			} {
				s.Apply(supervisor.Event{Origin: unique, Count: s.Events, Node: "delta", Body: body})
			}
		}
		return len(snapshotOf(t, s))
	}
	if first, second := flood(1000, 1200), flood(1200, 2000); second > first+200 || first > 200_000 {
		t.Errorf("the snapshot has %d bytes, and then %d", first, second)
	}
}

func TestNonVoterCannotStarveTheRules(t *testing.T) {
	w := world.New(hostNames, hostNames[:3])
	must(t, w.Found(compile(t, "TASK mine IS NODE delta\nTASK theirs IS NODE alpha\nIF [ PHASE(T*) > 0 ] THEN PAUSE 1 H FI")))
	must(t, w.Wait(time.Second))
	for phase := range int64(10_100) {
		w.Now++
		must(t, w.SetPhase(w.State.Tasks["mine"], phase+1))
	}
	flooded := len(w.State.Runs)
	must(t, w.SetPhase(w.State.Tasks["theirs"], 1))
	if flooded != 10_000 || len(w.State.Runs) != flooded+1 {
		t.Errorf("%d rules are under way after the flood, and %d after a voter's event", flooded, len(w.State.Runs))
	}
}

// The wall clock is shown to people, and must decide nothing.
func TestWallClockDecidesNothing(t *testing.T) {
	forSeeds(t, 30, func(r *trial) {
		twin := supervisor.NewState()
		r.begin(func(e supervisor.Event, want supervisor.Result) {
			wall := e.Wall
			e.Wall = wall.Add(pick(r, -time.Hour, 0, time.Hour))
			got := twin.Apply(e)
			for i := range got.Entries {
				got.Entries[i].Time = wall
			}
			r.mustEqual("the result", got, want)
			r.mustEqual("the timers", twin.Timers, r.State.Timers)
		})
		r.disturb(40)
	})
}

func FuzzRecordFromNonVoter(f *testing.F) {
	start := trustWorld(f).State
	mine := start.Tasks["mine"].Instance.ID
	phase := supervisor.PhaseSet{Task: "mine", Instance: mine, Phase: 1}
	for _, body := range append(forgeries(f, start),
		supervisor.Hello{Boot: "b"}, supervisor.Renewed{Term: 7}, supervisor.ShuttingDown{}, supervisor.Resigning{},
		supervisor.Ended{Task: "mine", Instance: mine, How: supervisor.EndedByFault, Type: rcode.CrashError},
		supervisor.JobEnded{Job: "forged/1/" + start.Program().Sections[0].ID + "/0"},
		supervisor.DoneAlone{Steps: []supervisor.StepID{{Run: "forged/1/" + start.Program().Sections[0].ID, Step: 1, Task: "mine"}}},
	) {
		record, err := supervisor.EncodeEvents([]supervisor.Event{{Origin: "forged", Count: 1, Body: phase}, fromDelta(time.Hour, body), fromDelta(9*time.Hour, supervisor.Tick{})})
		must(f, err)
		f.Add(record)
	}
	f.Add([]byte(`{"format":1,"events":[{"wall":"2000-01-01T00:00:00+24:00","kind":"began","body":{"task":"mine","instance":"i"}}]}`))
	f.Fuzz(func(t *testing.T, record []byte) {
		events, err := supervisor.DecodeEvents(record, "delta", false)
		if err != nil {
			return
		}
		s := start.Clone()
		want := othersOf(s)
		for _, e := range events {
			s.Apply(e)
		}
		if got := othersOf(s); got != want {
			t.Errorf("changed\n%s\nto\n%s", want, got)
		}
		snapshot := snapshotOf(t, s)
		restored, err := supervisor.RestoreState(snapshot)
		must(t, err)
		if !bytes.Equal(snapshotOf(t, restored), snapshot) {
			t.Error("the snapshot does not restore to itself")
		}
	})
}
