package features

import (
	"fmt"
	"slices"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func TestErrorsAndPhases(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		s.WriteFile("/etc/rel.d/app.h", "#define CORRUPT 17\n#define STUCK 0x20\n")
		s.SetPolicy(`INCLUDE "app.h"
			TASK app IS COMMAND "puppet", USER "nobody"
			` + puppets("other") + `
			IF [ PHASE(app) == {STUCK} ] THEN LOG "stuck"; REMOVE PHASE app FROM ERRORLIST FI
			IF [ FAULTY app AND ERRT(app) == {CORRUPT} ] THEN STOP app FI`)
		tasks := s.waitAllRunning("app", "other")
		s.setPhase("app", 5)
		if app := s.Task("app"); app.Phase != 5 {
			t.Errorf("in phase 5: %+v", app)
		}
		s.setPhase("app", 32)
		s.setPhase("app", 32)
		if got, app := s.logged(), s.Task("app"); !slices.Equal(got, []string{"stuck", "stuck"}) || app.Phase != 0 {
			t.Errorf("the rule logged %q, and left %+v", got, app)
		}

		// What a process claims to be counts for nothing.
		s.as("app", "REL_TASK=other relctl notify phase 9")
		if app, other := s.Task("app"), s.Task("other"); app.Phase != 9 || other.Phase != 0 {
			t.Errorf("one task spoke for another: %+v and %+v", app, other)
		}
		for _, args := range [][]string{{"notify", "heartbeat"}, {"notify", "phase", "1"}, {"notify", "error", "1"}, {"recv"}} {
			result := s.Exec(testhost.Command{Args: append([]string{"relctl"}, args...), Env: []string{"REL_TASK=other"}})
			if result.Code != 1 {
				t.Errorf("relctl %v outside any task: %+v", args, result)
			}
			contains(t, result.Stderr, "task")
		}

		s.spawn("app", "relctl notify error 3 out of luck")
		s.waitError("app", "3", "out of luck")
		if app := s.WaitSuccessor(tasks["app"]); app.Phase != 0 {
			t.Errorf("the successor inherited a phase: %+v", app)
		}
		s.spawn("app", "relctl notify error 17 the queue is corrupt")
		s.WaitState("app", supervisor.TaskStopped)
		s.undisturbed(tasks["other"])
	})
}

func TestMessages(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		reader := puppets("reader")
		if s.hasSystemdDriver() {
			s.addUnit("reader")
			reader = "TASK reader\n"
		}
		s.SetPolicy(reader + puppets("sender", "victim", "second") + `
			GROUP readers IS reader, second END
			IF [ PHASE(sender) == 1 ] THEN SEND 1 TO reader; SEND 2 TO GROUP readers; WARN reader (3, 4) AND WARN second FI
			IF [ PHASE(sender) == 2 ] THEN ERR crash victim WARN reader (5); SEND 6 TO reader FI
			IF [ PHASE(sender) >= 100 ] THEN LET n = n + 1; SEND (n) TO reader FI
			IF [ FAULTY victim ] THEN WARN reader FI`)
		s.waitAllRunning("reader", "sender", "victim", "second")
		s.setPhase("sender", 1)
		s.receive("reader", "send 1 about=sender", "send 2 about=sender", "warn 3 4 about=sender")
		s.receive("second", "send 2 about=sender", "warn about=sender")

		// ERR warns only once there is such an error.
		s.setPhase("sender", 2)
		s.WaitSuccessor(s.Crash("victim"))
		s.setPhase("sender", 0)
		s.setPhase("sender", 2)
		s.receive("reader", "send 6 about=sender", "warn about=victim error=crash", "warn 5 about=victim error=crash", "send 6 about=sender")

		// Messages wait, in order, through a crash, a stop, and a restart of the agent.
		s.as("sender", "for phase in 100 101 102; do relctl notify phase $phase; done")
		s.receive("reader", "send 1 about=sender")
		contains(t, s.as("reader", `socat UNIX-CONNECT:/run/rel/app.sock SYSTEM:'echo rel1 receive; head -n1 >&2',nofork`), " send 2 ")
		s.WaitSuccessor(s.Crash("reader"))
		s.Relctl("stop", "reader")
		s.setPhase("sender", 103)
		s.restartAgent()
		s.Relctl("start", "reader")
		if _, err := s.try("second", "relctl recv --timeout 200ms"); err == nil {
			t.Error("one task read another's message")
		}
		s.receive("reader", "send 2 about=sender", "send 3 about=sender", "send 4 about=sender")

		// So does a receiver.
		s.spawn("reader", "relctl recv >/run/received")
		s.restartAgent()
		s.setPhase("sender", 104)
		s.WaitFor("grep -q 'send 5' /run/received")
		s.WaitTask("reader", "with nothing unread", func(task control.Task) bool { return task.Messages == 0 })
	})
}

func TestMailboxIsBounded(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	policy := puppets("reader") + "IF [ PHASE(reader) == 1 ] THEN\n"
	for n := range supervisor.MaxMessages + 2 {
		policy += fmt.Sprintf("SEND %d TO reader\n", n+1)
	}
	s.SetPolicy(policy + "FI")
	s.setPhase("reader", 1)
	if reader, dropped := s.Task("reader"), s.Events("reader", "oldest message dropped"); reader.Messages != supervisor.MaxMessages || len(dropped) != 2 {
		t.Errorf("%d messages wait, and %d were dropped", reader.Messages, len(dropped))
	}
	s.receive("reader", "send 3 about=reader", "send 4 about=reader")
}

func TestChatterStarvesNobody(t *testing.T) {
	t.Parallel()
	s := newStage(t, rig.Systemd)
	s.SetPolicy(puppets("chatter", "polite"))
	chatter := s.WaitRunning("chatter")
	s.spawn("chatter", "yes 'rel1 heartbeat' | socat -u - UNIX-CONNECT:$REL_APP_SOCKET")
	s.spawn("chatter", "seq -f 'rel1 phase %.0f' 1000000 | socat - UNIX-CONNECT:$REL_APP_SOCKET")
	s.WaitTask("chatter", "past its burst", func(task control.Task) bool { return task.Phase > 60 })
	s.WaitSuccessor(s.Crash("polite"))
	s.setPhase("polite", 1)
	s.undisturbed(chatter)
	// At 20 a second, the harness's patience is over long before this many.
	if phase := s.Task("chatter").Phase; phase > 5000 {
		t.Errorf("it has stored %d phases", phase)
	}
}
