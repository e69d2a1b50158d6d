package sim_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
	"rel/internal/supervisor/sim"
)

// record runs a policy on three hosts, and keeps the log.
func record(t *testing.T, policy string) (*world.World, *[]supervisor.Event) {
	t.Helper()
	hosts := []string{"alpha", "beta", "gamma"}
	w, log := world.New(hosts, hosts), new([]supervisor.Event)
	w.OnStore = func(e supervisor.Event, _ supervisor.Result) { *log = append(*log, e) }
	must(t, w.Found(compile(t, policy)))
	must(t, w.Wait(time.Second))
	return w, log
}

func TestPlan(t *testing.T) {
	const a, b, u = "TASK a IS COMMAND \"/bin/a\"\n", "TASK b IS COMMAND \"/bin/b\"\n", "TASK u\n"
	for _, c := range []struct{ name, old, next, want string }{
		{"nothing", a + u + "IF [ RUNNING a ] THEN RESTART u FI", a + u + "IF [ RUNNING a ] THEN RESTART u FI", ""},
		{"new tasks", a, a + b + u + "TASK s IS SPARE", "start b, start u"},
		{"dropped tasks", a + b + u, a, "stop b, release u"},
		{"an edit", a + b, a + `TASK b IS COMMAND "/bin/b -x"`, "restart b"},
		{"a move", a, `TASK a IS NODE beta, COMMAND "/bin/a"`, "stop a, start a"},
		{"a new exclusive group", a + b, a + b + "GROUP g IS a, b, EXCLUSIVE END", "stop b"},
		{"a spare no more", "TASK s IS SPARE", "TASK s", "start s"},
		{"a rule that holds", a + b, a + b + "IF [ RUNNING a ] THEN STOP b FI", "stop b, fire a, other b"},
		{"a rule that will hold", a, a + b + "IF [ RUNNING b ] THEN RESTART a FI", "restart a, start b, fire b, other a"},
	} {
		t.Run(c.name, func(t *testing.T) {
			w, _ := record(t, c.old)
			before, err := w.State.Snapshot()
			must(t, err)
			changes, err := sim.Plan(w.State, compile(t, c.next))
			must(t, err)
			var got []string
			for _, change := range changes {
				got = append(got, fmt.Sprint(change.Kind, " ", change.About.Name))
			}
			if strings.Join(got, ", ") != c.want {
				t.Errorf("got %+v, want %s", changes, c.want)
			}
			if after, _ := w.State.Snapshot(); !bytes.Equal(after, before) {
				t.Error("the state has changed")
			}
		})
	}
}

func TestPlanSaysWhatAStartWaitsFor(t *testing.T) {
	w, _ := record(t, "TASK a")
	changes, err := sim.Plan(w.State, compile(t, "TASK a\nTASK b IS NODE typo"))
	must(t, err)
	if len(changes) != 1 || !strings.Contains(changes[0].Text, "no host is named typo") {
		t.Errorf("got %+v", changes)
	}
}

func TestReplay(t *testing.T) {
	const tasks = withSpare + database + "FUNCTION page IS \"/bin/page\"\n"
	const actual = tasks + "IF [ ERRT(api) == crash ] THEN CALL page FI\n"
	w, log := record(t, actual)
	middle, rest := w.State.Clone(), len(*log)
	for range 3 {
		must(t, w.Crash(w.State.Tasks["api"]))
		must(t, w.Wait(500*time.Millisecond))
	}
	must(t, w.Wait(time.Hour))
	w.Lose(w.Host("alpha"))
	must(t, w.Wait(time.Minute))
	w.Restore(w.Host("alpha"))
	must(t, w.Wait(time.Minute))

	texts := func(entries []supervisor.Entry) (all []string) {
		for _, e := range entries {
			all = append(all, e.Text)
		}
		return all
	}
	for _, c := range []struct {
		name, policy string
		want         []string
	}{
		{"the same policy", actual, nil},
		{"the same deeds in other words", tasks + "IF [ ERRT(api) == crash ] THEN RESTART MATCHED; CALL page FI", nil},
		{
			"a spare at the third crash", actual + "IF [ PERMANENT api ] THEN STOP api; PAUSE 1 MIN; START spare FI",
			[]string{"crash error: exited with status 1 (alpha 3 of 3): [CALL page STOP TASK api PAUSE 1 MIN START TASK spare]"},
		},
		{"a page for a lost host", actual + "IF [ FAULTY N* ] THEN CALL page FI", []string{"node-down error"}},
	} {
		for from, start := range map[int]*supervisor.State{0: supervisor.NewState(), rest: middle} {
			t.Run(fmt.Sprint(c.name, " from ", from), func(t *testing.T) {
				r, err := sim.NewReplayer(start, compile(t, c.policy))
				must(t, err)
				for _, e := range (*log)[from:] {
					r.Apply(e)
				}
				var got []string
				for _, d := range r.Differences() {
					got = append(got, fmt.Sprint(d.Trigger.Text, ": ", texts(d.Would)))
				}
				if !slices.EqualFunc(got, c.want, strings.HasPrefix) || r.Compared() < 4 {
					t.Errorf("of %d events got %q, want %q", r.Compared(), got, c.want)
				}
			})
		}
	}
}

// The other policy is in force from the log's first event, and so has its tasks
// running before the real one has tried to start them.
func TestReplayOfFailedStarts(t *testing.T) {
	const policy = `TASK a IS COMMAND "/bin/missing"`
	hosts := []string{"alpha"}
	w := world.New(hosts, hosts)
	w.Ailments["a"] = world.Ailment{StartFails: true}
	r, err := sim.NewReplayer(supervisor.NewState(), compile(t, policy))
	must(t, err)
	w.OnStore = func(e supervisor.Event, _ supervisor.Result) { r.Apply(e) }
	must(t, w.Found(compile(t, policy)))
	must(t, w.Wait(time.Minute))
	if differences := r.Differences(); len(differences) > 0 || r.Compared() < 5 {
		t.Errorf("the same policy differs on %d of %d events: %+v", len(differences), r.Compared(), differences)
	}
}

// The other policy has started its own instances, and a vote against a real one must strike them.
func TestReplayOfAnOutvotedVersion(t *testing.T) {
	const policy = "TASK a\nTASK b\nTASK c\nREPLICATED TASK tmr; VERSION 1 IS a; VERSION 2 IS b; VERSION 3 IS c; END\n"
	w, log := record(t, policy)
	must(t, w.Outvote(w.State.Tasks["b"]))
	must(t, w.Wait(time.Minute))
	r, err := sim.NewReplayer(supervisor.NewState(), compile(t, policy))
	must(t, err)
	for _, e := range *log {
		r.Apply(e)
	}
	if differences := r.Differences(); len(differences) > 0 || r.Compared() != 1 {
		t.Errorf("the same policy differs on %d of %d events: %+v", len(differences), r.Compared(), differences)
	}
}
