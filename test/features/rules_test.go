package features

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
)

// An oracle is a rule that logs which of some guards hold, when it is asked.
type oracle struct {
	stage
	guards []string
	asked  int
}

func (o *oracle) policy() string {
	policy := puppets("oracle")
	for _, guard := range o.guards {
		policy += fmt.Sprintf("IF [ PHASE(oracle) > 0 AND (%s) ] THEN LOG %[1]q FI\n", guard)
	}
	return policy
}

// expect checks that exactly these guards hold.
func (o *oracle) expect(when string, want ...string) {
	o.t.Helper()
	before := len(o.logged())
	o.asked++
	o.as("oracle", fmt.Sprintf("relctl notify phase %d; relctl notify phase 0", o.asked))
	got := o.logged()[before:]
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		o.t.Errorf("%s these guards hold:\n%q, want\n%q", when, got, want)
	}
}

func TestAtomsOfATask(t *testing.T) {
	onBothDrivers(t, func(_ *testing.T, s stage) {
		o := &oracle{stage: s, guards: []string{
			"FAULTY x", "TRANSIENT x", "PERMANENT x", "RUNNING x", "PRESENT x", "STARTED x", "RESTARTED x", "REINTEGRATED x",
			"STOPPED x", "ISOLATED x", "ERRN(x) == 1", "ERRN(x) >= 2", "ERRT(x) == crash", "ERRT(x) == 7", "RESTARTS(x) != 0",
			"ALPHA(x) > 1.5", "PHASE(x) < 0", "FAULTY GROUP both", "FAULTY T*", "FAULTY G*", "FAULTY *", "FAULTY N*",
		}}
		s.SetPolicy(o.policy() + puppets("director") + `
			TASK x IS COMMAND "puppet", SPARE, NOTIFY
			GROUP both IS x, director END
			ALPHA-COUNT TASK x IS THRESHOLD = 2, FACTOR = 0.5, EVERY 1 H END
			IF [ FAULTY x ] THEN PAUSE 1 H; RESTART x FI
			IF [ PHASE(director) == 1 ] THEN REMOVE 7 x FROM ERRORLIST FI
			IF [ PHASE(director) == 2 ] THEN REMOVE ANY x FROM ERRORLIST FI`)
		o.expect("at first")
		start := func() {
			s.Relctl("start", "--no-wait", "x")
			s.WaitTask("x", "started", func(task control.Task) bool { return task.PID != 0 })
		}
		ready := func() {
			s.as("x", "systemd-notify --ready")
			s.WaitRunning("x")
		}
		start()
		o.expect("before it is ready", "PRESENT x", "STARTED x")
		ready()
		s.as("x", "relctl notify phase -- -1")
		o.expect("once it is ready", "PRESENT x", "STARTED x", "RUNNING x", "PHASE(x) < 0")
		s.setPhase("x", 0)

		faulty := []string{"STARTED x", "FAULTY x", "FAULTY GROUP both", "FAULTY T*", "FAULTY G*", "FAULTY *"}
		s.Crash("x")
		s.waitError("x", "crash", "SIGKILL")
		o.expect("after a crash", append(faulty, "TRANSIENT x", "ERRN(x) == 1", "ERRT(x) == crash")...)
		start()
		ready()
		s.as("x", "relctl notify error 7")
		past := []string{"RESTARTED x", "RESTARTS(x) != 0", "ALPHA(x) > 1.5"}
		o.expect("after its own error", slices.Concat(faulty, past, []string{"PRESENT x", "PERMANENT x", "ERRN(x) >= 2", "ERRT(x) == 7"})...)

		past = append(past, "STARTED x")
		s.setPhase("director", 1)
		o.expect("after REMOVE 7", append(past, "PRESENT x", "RUNNING x", "ERRN(x) == 1")...)
		s.setPhase("director", 2)
		s.Relctl("isolate", "x")
		o.expect("after REMOVE ANY, isolated", append(past, "PRESENT x", "RUNNING x", "ISOLATED x")...)
		s.Relctl("enable", "x")
		s.Relctl("stop", "x")
		o.expect("at last", append(past, "REINTEGRATED x", "STOPPED x")...)
	})
}

func TestAtomsOfANode(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	o := &oracle{stage: s}
	for _, atom := range []string{"FAULTY", "ACTIVE", "PRESENT", "STARTED", "REBOOTED", "RESTARTED", "ISOLATED", "REINTEGRATED", "KILLED"} {
		o.guards = append(o.guards, atom+" NODE alpha")
	}
	s.SetPolicy("NODE alpha\nALPHA-COUNT NODE alpha IS THRESHOLD = 9, FACTOR = 0.5 END\n" + o.policy())
	up := []string{"ACTIVE NODE alpha", "PRESENT NODE alpha", "STARTED NODE alpha"}
	o.expect("at first", up...)
	s.Relctl("isolate", "--node", "alpha")
	o.expect("isolated", append(up, "ISOLATED NODE alpha")...)
	s.Relctl("enable", "--node", "alpha")
	s.Reboot()
	o.expect("after a reboot", append(up, "REINTEGRATED NODE alpha", "REBOOTED NODE alpha", "RESTARTED NODE alpha")...)
	if node := s.Status().Nodes[0]; node.Threshold != 9 {
		t.Errorf("the node is %+v", node)
	}
}

func TestStartStopKillRestart(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		s.WriteScript("/usr/local/bin/polite", "#!/bin/sh\ntrap 'echo $REL_TASK >>/run/farewells; exit' TERM\nsystemd-notify --ready\nsleep 1000 & wait\n")
		s.SetPolicy(puppets("director") + `
			TASK [1, 3] = p IS COMMAND "polite", NOTIFY
			GROUP pair IS p1, p2 END
			IF [ PHASE(director) == 1 ] THEN STOP p1; KILL p2; RESTART p3; LOG "one" FI
			IF [ PHASE(director) == 2 ] THEN START GROUP pair; LOG "two" FI
			IF [ PHASE(director) == 3 ] THEN RESTART GROUP pair; LOG "three" FI
			IF [ PHASE(director) == 4 ] THEN KILL GROUP pair; LOG "four" FI`)
		first := s.waitAllRunning("p1", "p2", "p3")
		// Each action waits for the one before, so all is done once the rule logs.
		expect := func(phase int, logged, farewells string, pair supervisor.TaskState) {
			t.Helper()
			s.setPhase("director", phase)
			s.waitLogged(logged)
			status := s.Status()
			for name, want := range map[string]supervisor.TaskState{"p1": pair, "p2": pair, "p3": supervisor.TaskRunning} {
				if task := rig.TaskIn(status, name); task.State != want || task.PID == first[name].PID || task.Errors != 0 {
					t.Errorf("after rule %s: %+v", logged, task)
				}
			}
			if got := s.Sh("touch /run/farewells; sort /run/farewells | xargs; rm /run/farewells"); got != farewells {
				t.Errorf("in rule %s, SIGTERM reached %q, want %q", logged, got, farewells)
			}
		}
		expect(1, "one", "p1 p3", supervisor.TaskStopped)
		expect(2, "two", "", supervisor.TaskRunning)
		expect(3, "three", "p1 p2", supervisor.TaskRunning)
		expect(4, "four", "", supervisor.TaskStopped)
		if left := s.Sh("pgrep -cfx 'sleep 1000'"); left != "1" {
			t.Errorf("%s children are left, want that of p3", left)
		}
	})
}

func TestWildcards(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.SetPolicy(puppets("a", "b", "c", "outsider") + `
		GROUP pool IS a, b, c END
		IF [ PHASE(GROUP pool) == 1 ] THEN SEND 1 @1; SEND 2 ~1; SEND 3 T$1; SEND 4 G$1; SEND 5 N$1 FI
		IF [ RUNNING outsider AND PHASE(T*) == 2 ] THEN SEND 6 @@; SEND 7 ~~; SEND 8 $$; SEND 9 MATCHED 2 FI
		IF [ FAULTY GROUP pool ] THEN STOP MATCHED AND WARN UNMATCHED FI`)
	s.waitAllRunning("a", "b", "c", "outsider")
	s.setPhase("a", 1)
	s.setPhase("outsider", 2)
	for task, want := range map[string]string{"a": "1 3 4 5 7", "b": "2 4 5 7", "c": "2 4 5 7", "outsider": "5 6 8 9"} {
		script := fmt.Sprintf("for _ in $(seq %d); do relctl recv; done | cut -d' ' -f2 | xargs", s.Task(task).Messages)
		if got := s.as(task, script); got != want {
			t.Errorf("%s received %s, want %s", task, got, want)
		}
	}
	s.Crash("b")
	s.receive("a", "warn about=b error=crash")
	s.receive("c", "warn about=b error=crash")
	if b, outsider := s.Task("b"), s.Task("outsider"); b.State != supervisor.TaskStopped || outsider.Messages != 0 {
		t.Errorf("after the crash: %+v and %+v", b, outsider)
	}
}

func TestPauseLetAndLog(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.SetPolicy(puppets("director") + `
		IF [ PHASE(director) == 1 ] THEN
			LET x = (2 + 4) * 7; LET y = x DIV 4 MINUS 1
			LOG CLOCK; PAUSE 2; LOG CLOCK; LOG y; LOG "end"
		FI
		IF [ VAL(x) == 42 ] THEN LOG "meanwhile" FI`)
	s.setPhase("director", 1)
	s.restartAgent()
	got := s.waitLogged("end")
	if len(got) != 5 || got[1] != "meanwhile" || got[3] != "9" {
		t.Fatalf("the rules logged %q", got)
	}
	before, err1 := time.Parse(time.RFC3339Nano, got[0])
	after, err2 := time.Parse(time.RFC3339Nano, got[2])
	if err1 != nil || err2 != nil || after.Sub(before) < 1990*time.Millisecond {
		t.Errorf("a pause of 2 s lasted from %s to %s", got[0], got[2])
	}
}

func TestCall(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.WriteScript("/usr/local/bin/page", "#!/bin/sh\n{ echo \"arguments=$*\"; env; } >/run/page\n")
	s.SetPolicy(puppets("app") + `FUNCTION page IS "page 'on call'"
		FUNCTION 2 IS "sh -c 'sleep 4321 & sleep 4321'", TIMEOUT 300 MS
		FUNCTION broken IS "sh -c 'echo no route >&2; exit 3'"
		FUNCTION slow IS "sh -c 'echo once >>/run/slow; sleep 1000'", TIMEOUT 1 H
		IF [ FAULTY app ] THEN CALL page (4, 2); CALL 2; CALL broken; LOG "went on" FI
		IF [ PHASE(app) == 1 ] THEN CALL slow; LOG "gave up" FI`)
	old := s.WaitRunning("app")
	s.spawn("app", `relctl notify error 17 'disk $(reboot) "full"'`)
	s.waitLogged("went on")
	s.WaitSuccessor(old)
	cause := s.WaitEvent("app", "error 17").Event
	contains(t, s.ReadFile("/run/page"), "arguments=on call 4 2\n", "REL_CAUSE_TASK=app\n", "REL_CAUSE_NODE=alpha\n", "REL_CAUSE_ERROR=17\n",
		`REL_CAUSE_DETAIL=disk $(reboot) "full"`+"\n", fmt.Sprintf("REL_CAUSE_EVENT=%d\n", cause), "REL_RULE=test.ariel:6\n", "REL_NODE=alpha\n")
	contains(t, s.WaitEvent("app", "CALL 2 failed").Text, "300ms")
	contains(t, s.WaitEvent("app", "CALL broken failed").Text, "no route", "3")
	s.WaitFor("! pgrep -fx 'sleep 4321'")

	// Nobody is paged twice because the agent restarted.
	s.setPhase("app", 1)
	s.WaitFor("test -s /run/slow")
	s.restartAgent()
	s.waitLogged("gave up")
	if calls := strings.Count(s.ReadFile("/run/slow"), "once"); calls != 1 {
		t.Errorf("it was called %d times", calls)
	}
}

func TestAlphaCountFades(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.SetPolicy(`TASK steady IS COMMAND "sleep 1000"
		TASK hopeless IS COMMAND "false"
		GROUP both IS steady, hopeless END
		ALPHA-COUNT TASK steady IS THRESHOLD = 1.5, FACTOR = 0.5, EVERY 200 MS END
		IF [ TRANSIENT GROUP both ] THEN RESTART MATCHED ELIF [ PERMANENT GROUP both ] THEN STOP MATCHED FI`)
	for range 3 {
		s.WaitSuccessor(s.Crash("steady"))
		s.WaitTask("steady", "forgiven", func(task control.Task) bool { return task.Alpha < 0.3 })
	}
	if hopeless := s.WaitState("hopeless", supervisor.TaskStopped); hopeless.Errors != 3 || hopeless.Alpha != 3 {
		t.Errorf("at the default threshold: %+v", hopeless)
	}
}
