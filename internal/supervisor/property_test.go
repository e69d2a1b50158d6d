package supervisor_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/sim"
)

func (r *trial) mustEqual(what string, got, want any) {
	r.Helper()
	if reflect.DeepEqual(got, want) {
		return
	}
	a, err := json.Marshal(got)
	r.check(err)
	b, err := json.Marshal(want)
	r.check(err)
	if !bytes.Equal(a, b) {
		at := 0
		for at < min(len(a), len(b)) && a[at] == b[at] {
			at++
		}
		around := func(text []byte) []byte { return text[max(0, at-300):min(len(text), at+300)] }
		r.failf("%s differs:\n%s\n\nfrom:\n%s", what, around(a), around(b))
	}
}

// follow runs a trial with a second state that is given the same events in another way.
func (r *trial) follow(apply func(*supervisor.State, supervisor.Event) (*supervisor.State, supervisor.Result)) {
	twin := supervisor.NewState()
	r.begin(func(e supervisor.Event, want supervisor.Result) {
		var got supervisor.Result
		twin, got = apply(twin, e)
		r.mustEqual("the result", got, want)
	})
	r.disturb(40)
	r.mustEqual("the state", json.RawMessage(snapshotOf(r.T, twin)), json.RawMessage(snapshotOf(r.T, r.State)))
}

func TestSkippingSectionsChangesNothing(t *testing.T) {
	forSeeds(t, 150, func(r *trial) {
		r.follow(func(twin *supervisor.State, e supervisor.Event) (*supervisor.State, supervisor.Result) {
			result, err := twin.ApplyNaively(e)
			r.check(err)
			return twin, result
		})
	})
}

func TestEncodingAndRestoringChangeNothing(t *testing.T) {
	forSeeds(t, 40, func(r *trial) {
		r.follow(func(twin *supervisor.State, e supervisor.Event) (*supervisor.State, supervisor.Result) {
			if r.IntN(10) == 0 {
				snapshot, err := twin.Snapshot()
				r.check(err)
				twin, err = supervisor.RestoreState(snapshot)
				r.check(err)
			}
			record, err := supervisor.EncodeEvents([]supervisor.Event{e})
			r.check(err)
			events, err := supervisor.DecodeEvents(record, e.Node, e.Voter)
			r.check(err)
			return twin, twin.Apply(events[0])
		})
	})
}

func TestAClonePartsFromItsOriginal(t *testing.T) {
	forSeeds(t, 40, func(r *trial) {
		r.follow(func(twin *supervisor.State, e supervisor.Event) (*supervisor.State, supervisor.Result) {
			// Whatever the two share would make the second application differ from the first.
			clone := twin.Clone()
			r.check(twin.SharesNothingChangeable(clone))
			twin.Apply(e)
			return clone, clone.Apply(e)
		})
	})
}

func TestRepeatedEventsChangeNothing(t *testing.T) {
	forSeeds(t, 60, func(r *trial) {
		var counted []supervisor.Event
		r.follow(func(twin *supervisor.State, e supervisor.Event) (*supervisor.State, supervisor.Result) {
			result := twin.Apply(e)
			if e.Count != 0 {
				counted = append(counted, e)
				r.mustEqual("the result of a repeat", twin.Apply(pick(r, counted...)), supervisor.Result{})
			} else if r.IntN(4) == 0 {
				r.mustEqual("the history of a repeat", twin.Clone().Apply(e).Entries, nil)
			}
			return twin, result
		})
	})
}

func TestExclusiveMembersNeverOverlap(t *testing.T) {
	forSeeds(t, 400, func(r *trial) {
		r.begin(nil)
		r.OnStart = func(starting *supervisor.Task) {
			if starting.Exclusive == "" {
				return
			}
			for _, name := range r.State.Groups["x"].Members {
				for _, h := range r.Hosts {
					if h.RunsUnderLease(name) && r.State.Tasks[starting.Name].Exclusive != "" {
						r.failf("%s starts while %s runs on %s", starting.Name, name, h.Name)
					}
				}
			}
		}
		r.disturb(60)
	})
}

func TestNothingIsStuckOnceFaultsStop(t *testing.T) {
	forSeeds(t, 400, func(r *trial) {
		r.recoverOnly = true
		r.begin(nil)
		r.disturb(40)
		r.heal()
		r.check(r.Wait(time.Minute))
		r.heal() // A fence command that was under way has switched hosts off.
		r.mustComeToRest()
		for _, task := range r.State.AllTasks() {
			state, reason := r.State.Condition(task, r.Now)
			needsMore := state == supervisor.TaskWaiting && len(task.Spec.Needs) > 0
			failedAction := task.Health.Faulty() && task.Health.Open[len(task.Health.Open)-1].Type == rcode.ActionError
			if task.Goal == supervisor.GoalRun && !needsMore && !r.State.WantsIsolation(task) &&
				(!r.Works(task) || state != supervisor.TaskRunning && !failedAction) {
				r.failf("%s is %s: %s", task.Name, state, reason)
			}
		}
		g := r.State.Groups["x"]
		members := r.State.TasksOf(entity(rcode.GroupKind, g.Name))
		able := func(task *supervisor.Task) bool {
			return task.Goal != supervisor.GoalStopped && !r.State.WantsIsolation(task)
		}
		if g.Exclusive && slices.ContainsFunc(members, able) && !slices.ContainsFunc(members, r.Works) {
			r.failf("no member of the exclusive group works")
		}
	})
}

// With any rules at all, the world comes to rest once they are taken away.
func TestNothingIsStuckOnceRulesGo(t *testing.T) {
	forSeeds(t, 200, func(r *trial) {
		r.begin(nil)
		r.disturb(40)
		bare := *r.State.Program()
		bare.Sections = nil
		for range 100 {
			r.heal()
			r.check(r.Wait(100 * time.Millisecond))
			if r.SetPolicy(&bare) == nil {
				break
			}
		}
		r.check(r.Wait(time.Minute))
		r.heal()
		r.mustComeToRest()
		for _, task := range r.State.AllTasks() {
			if state, reason := r.State.Condition(task, r.Now); state == supervisor.TaskFailed {
				r.failf("%s is %s: %s", task.Name, state, reason)
			}
		}
	})
}

func (r *trial) mustComeToRest() {
	atRest, err := r.RunToRest(time.Hour)
	r.check(err)
	s := r.State
	if !atRest || len(s.Runs)+len(s.Timers)+len(s.Jobs)+len(s.Departures)+len(s.Maintenance) > 0 {
		r.failf("at rest: %v; left: %d runs, timers %v, %d jobs, departures %v", atRest, len(s.Runs), s.Timers, len(s.Jobs), s.Departures)
	}
	running := map[string]int{}
	for _, task := range s.AllTasks() {
		if task.Order.Op != "" || task.Instance.Doomed || task.Cancel || task.Live() != r.Alive(task) {
			r.failf("%s is not settled: %+v", task.Name, task)
		}
		if task.Live() && (task.Goal == supervisor.GoalStopped || task.Goal == supervisor.GoalStandby) {
			r.failf("%s runs, though its goal is %s", task.Name, task.Goal)
		}
		if task.Live() && task.Exclusive != "" {
			if running[task.Exclusive]++; running[task.Exclusive] > 1 {
				r.failf("two members of %s run", task.Exclusive)
			}
		}
	}
}

// A host that is cut off restarts its tasks by itself. Its return must add to
// that only what it could not do: one call and one message for each crash.
func TestNothingIsDoneTwiceAfterAMerge(t *testing.T) {
	forSeeds(t, 200, func(r *trial) {
		home := pick(r, "gamma", "delta")
		steps := []string{"RESTART TASK own", "CALL fn", "SEND 1 TASK far", pick(r, "PAUSE 2 S", `LOG "x"`)}
		r.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
		guard := pick(r, "ERRT(TASK own) == crash", "PHASE(TASK own) == 1")
		text := fmt.Sprintf("TASK own IS NODE %s\nTASK far IS NODE alpha\nFUNCTION fn IS \"/bin/fn\"\nIF [ %s ] THEN %s; %s; %s; %s FI",
			home, guard, steps[0], steps[1], steps[2], steps[3])
		r.beginWith(compile(r.T, text), nil)
		r.note("%s", text)
		host := r.Host(home)
		r.check(r.Wait(10 * time.Second))
		r.Unplug(host)
		faults := 1 + r.IntN(4)
		for range faults {
			r.check(r.Wait(pick(r, 6*time.Second, time.Minute)))
			if own := r.State.Tasks["own"]; guard[0] == 'E' {
				r.check(r.Crash(own))
			} else {
				r.check(r.SetPhase(own, 1))
			}
		}
		r.check(r.Wait(pick(r, 0, time.Second, time.Minute)))
		r.note("%v > restore", r.Now)
		r.Restore(host)
		r.mustComeToRest()
		own := r.State.Tasks["own"]
		r.mustEqual("starts, restarts, calls and messages", []int{r.Starts["own"] - 1, own.Restarts, len(r.Calls), len(r.Messages["far"])},
			[]int{faults, faults, faults, faults})
		if !r.Works(own) {
			r.failf("own does not work")
		}
	})
}

func TestReplayOfTheSamePolicyDiffersNowhere(t *testing.T) {
	compared := 0
	forSeeds(t, 60, func(r *trial) {
		r.onePolicy = true
		var replayer *sim.Replayer
		r.begin(func(e supervisor.Event, _ supervisor.Result) {
			if replayer != nil {
				replayer.Apply(e)
			}
		})
		replayer, err := sim.NewReplayer(r.State, r.State.Program())
		r.check(err)
		r.disturb(40)
		r.mustEqual("the replay", replayer.Differences(), []sim.Difference{})
		compared += replayer.Compared()
	})
	if compared == 0 {
		t.Error("nothing was compared")
	}
}
