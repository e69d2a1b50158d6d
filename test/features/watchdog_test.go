package features

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"rel/client"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// longPeriod is for watchdogs that must not expire, however loaded the machine is.
const longPeriod = 3 * time.Second

func watchdog(task string, period time.Duration, clauses string) string {
	return fmt.Sprintf("WATCHDOG WATCHES TASK %s\nHEARTBEATS EVERY %d MS\n%s\nEND WATCHDOG\n", task, period.Milliseconds(), clauses)
}

// beatInGo sends heartbeats for as long as there is no file with the given name.
func beatInGo(args []string) error {
	rel := client.New("")
	if err := rel.SetPhase(context.Background(), 1); err != nil {
		return err
	}
	for range time.Tick(100 * time.Millisecond) {
		if _, err := os.Stat(args[0]); err != nil {
			rel.Heartbeat()
		}
	}
	return nil
}

const beatInShell = `#!/bin/sh -e
relctl notify phase 1
while sleep 0.3; do [ -e "$1" ] || relctl notify heartbeat; done
`

// installBeaters gives a host three programs that declare phase 1 and then send heartbeats.
func (s stage) installBeaters() {
	s.t.Helper()
	installProgram(s.t, s.Host, "beat-in-go")
	s.WriteScript("/usr/local/bin/beat-in-shell", beatInShell)
	binary := filepath.Join(s.t.TempDir(), "beat")
	if _, err := exec.LookPath("gcc"); err != nil {
		testhost.Unavailable(s.t, "gcc is not installed")
	}
	if output, err := exec.CommandContext(s.t.Context(), "gcc", "-Werror", "-I../../contrib", "-o", binary, "testdata/beat.c").CombinedOutput(); err != nil {
		s.t.Fatalf("%v: %s", err, output)
	}
	s.CopyIn(binary, "/usr/local/bin/beat-in-c")
}

// quietFor shows that tasks stay as they are for a time.
func (s stage) quietFor(period time.Duration, tasks ...control.Task) {
	s.t.Helper()
	time.Sleep(period) // An error stays on record, so one look at the end is enough.
	s.undisturbed(tasks...)
}

func TestHeartbeats(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		s.installBeaters()
		languages := []string{"shell", "go", "c"}
		policy := puppets("mute") + watchdog("mute", 100*time.Millisecond, "")
		for _, language := range languages {
			policy += fmt.Sprintf("TASK %s IS COMMAND \"beat-in-%[1]s /run/hang\"\n", language) + watchdog(language, longPeriod, "")
		}
		s.SetPolicy(policy)
		tasks := []control.Task{s.WaitRunning("mute")}
		for _, language := range languages {
			tasks = append(tasks, s.WaitTask(language, "at work", func(task control.Task) bool { return task.Phase == 1 }))
		}

		s.setPhase("mute", 10)
		s.quietFor(longPeriod+time.Second, tasks...)
		s.setPhase("mute", 11)
		if stored := s.WaitEvent("mute", "phase 11").Event - s.WaitEvent("mute", "phase 10").Event - 1; stored > uint64(2*len(languages)) {
			t.Errorf("heartbeats caused %d events; only their beginning may", stored)
		}

		// They neither fail while the agent is away, nor need help to find the next.
		s.Sh("systemctl stop reld; sleep 1; systemctl start reld")
		s.quietFor(longPeriod+time.Second, tasks...)

		// No agent has heard the hung tasks, but their watchdogs are still armed.
		s.Sh("systemctl stop reld; touch /run/hang; systemctl start reld")
		for _, old := range tasks[1:] {
			s.waitError(old.Name, "watchdog", "no heartbeat for 3s")
			s.WaitSuccessor(old)
		}
		s.undisturbed(tasks[0])
	})
}

func TestWatchdogClauses(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		const brief = 200 * time.Millisecond
		s.SetPolicy(puppets("warner", "restarter", "pager", "early") +
			watchdog("warner", brief, "ON ERROR WARN TASK pager") +
			watchdog("restarter", brief, "ON ERROR RESTART\nALPHA-COUNT IS THRESHOLD = 7, FACTOR = 1 END") +
			watchdog("early", longPeriod, "") + "DA = KILL")
		tasks := s.waitAllRunning("warner", "restarter", "pager", "early")

		// A warning does not answer the error, so the default action does.
		s.spawn("warner", "relctl notify heartbeat")
		s.receive("pager", "warn about=warner error=watchdog")
		s.WaitState("warner", supervisor.TaskStopped)

		s.spawn("restarter", "relctl notify heartbeat")
		next := s.WaitSuccessor(tasks["restarter"])
		if next.Errors != 1 || next.Alpha != 1 || next.Threshold != 7 {
			t.Errorf("after one missed period: %+v", next)
		}
		// The successor has sent no heartbeat, so nothing is expected of it.
		s.quietFor(4*brief, next)

		// One heartbeat arms it for good, even if the agent goes at once.
		s.as("early", "relctl notify heartbeat; relctl notify phase 1")
		s.restartAgent()
		s.waitError("early", "watchdog", "")
	})
}

func TestFiredAndDeadlocked(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		s.SetPolicy(puppets("left", "right", "director") + watchdog("left", longPeriod, "") + watchdog("right", 200*time.Millisecond, "") + `
			IF [ FAULTY left OR FAULTY right ] THEN PAUSE 1 H; RESTART left, right FI
			IF [ FIRED left ] THEN LOG "fired" ELSE LOG "not fired" FI
			IF [ DEADLOCKED left right ] THEN LOG "deadlocked" FI
			IF [ PHASE(director) == 1 ] THEN CLEAR left FI`)
		tasks := s.waitAllRunning("left", "right", "director")
		s.as("right", "relctl notify heartbeat")
		s.WaitState("right", supervisor.TaskFaulty)
		if got := s.logged(); !slices.Equal(got, []string{"not fired"}) {
			t.Errorf("with only the right one silent, the rules logged %q", got)
		}
		s.as("left", "relctl notify heartbeat")
		s.waitLogged("deadlocked")

		// Heartbeats close the error, but only CLEAR takes the expiry back.
		s.spawn("left", "while relctl notify heartbeat; do sleep 0.3; done")
		if left := s.WaitRunning("left"); left.PID != tasks["left"].PID {
			t.Errorf("it was restarted: %+v", left)
		}
		want := []string{"not fired", "fired", "deadlocked"}
		if got := s.logged(); !slices.Equal(got, want) {
			t.Errorf("the rules logged %q, want %q", got, want)
		}
		s.setPhase("director", 1)
		if got, want := s.logged(), append(want, "not fired"); !slices.Equal(got, want) {
			t.Errorf("after CLEAR the rules logged %q, want %q", got, want)
		}
	})
}

func TestFrozenHostRaisesNoFalseAlarm(t *testing.T) {
	onBothDrivers(t, func(_ *testing.T, s stage) {
		s.WriteScript("/usr/local/bin/beat-in-shell", beatInShell)
		s.SetPolicy(puppets("notifier") + watchdog("notifier", longPeriod, "") + `
			TASK beater IS COMMAND "beat-in-shell /run/hang"
			TASK probed IS COMMAND "sleep 1000"
			PROBE TASK probed EXEC "sleep 0.3" EVERY 100 MS, TIMEOUT 3 S, FAILURES 1
			` + watchdog("beater", longPeriod, ""))
		tasks := s.waitAllRunning("beater", "notifier", "probed")
		s.as("notifier", "systemd-notify WATCHDOG=1")
		s.spawn("notifier", "while sleep 0.3; do [ -e /run/hang ] || systemd-notify WATCHDOG=1; done")
		s.WaitTask("beater", "at work", func(task control.Task) bool { return task.Phase == 1 })
		s.quietFor(time.Second, tasks["beater"])

		s.Pause()
		time.Sleep(longPeriod + time.Second)
		s.Resume()
		s.quietFor(longPeriod+time.Second, tasks["beater"], tasks["notifier"], tasks["probed"])

		// The watchdogs were at work all the while.
		s.MustRun("touch", "/run/hang")
		s.waitError("beater", "watchdog", "")
		s.waitError("notifier", "watchdog", "")
	})
}
