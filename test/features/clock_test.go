package features

import (
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/agent"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// stepFile holds what reld-stepping adds to the wall clock.
const stepFile = "/run/clock-step"

// reldWithSteppingClock stands in for reld --driver DRIVER. Test hosts share
// the machine's clock, so they cannot set it.
func reldWithSteppingClock(args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	return agent.Run(ctx, agent.Config{
		PolicyDir: control.DefaultPolicyDir, StateDir: "/var/lib/rel", Socket: control.DefaultSocket, Driver: agent.DriverKind(args[1]),
		WallClock: func() time.Time {
			text, _ := os.ReadFile(stepFile) // Without the file there is no step.
			step, _ := time.ParseDuration(strings.TrimSpace(string(text)))
			return time.Now().Round(0).Add(step)
		},
	})
}

func TestWallClockSteps(t *testing.T) {
	onBothDrivers(t, func(t *testing.T, s stage) {
		installProgram(t, s.Host, "reld-stepping")
		s.WriteFile("/etc/systemd/system/reld.service.d/clock.conf", "[Service]\nExecStart=\nExecStart=/usr/local/bin/reld-stepping $RELD_OPTIONS\n")
		s.WriteScript("/usr/local/bin/beat-in-shell", beatInShell)
		s.Sh("systemctl daemon-reload; systemctl restart reld")
		s.SetPolicy(puppets("director", "scored") + watchdog("beater", longPeriod, "") + `
			TASK beater IS COMMAND "beat-in-shell /run/hang"
			TASK one IS COMMAND "sleep 1000"
			TASK two IS COMMAND "sleep 1000"
			GROUP only IS one, two, EXCLUSIVE END
			ALPHA-COUNT TASK scored IS THRESHOLD = 9, FACTOR = 0.5, EVERY 20 MIN END
			IF [ PHASE(director) == 1 ] THEN PAUSE 30 MIN; LOG "too early" FI
			IF [ PHASE(director) > 1 ] THEN PAUSE 2 S; LOG "woke" FI`)
		tasks := s.waitAllRunning("director", "beater", "one")
		s.WaitSuccessor(s.Crash("scored"))
		s.Relctl("maintenance", "on", "two", "--for", "30m")
		s.setPhase("director", 1)

		for i, step := range []time.Duration{time.Hour, -time.Hour} {
			began := time.Now()
			s.setPhase("director", 2+i)
			s.WriteFile(stepFile, step.String())
			s.WaitSuccessor(s.Crash("scored"))
			s.WaitStatus("the end of the pause", func(control.Status) bool { return len(s.logged()) > i })
			if waited := time.Since(began); waited < 2*time.Second {
				t.Errorf("with a step of %v, a pause of 2 s took %v", step, waited)
			}
			if label := s.Events("scored", "SIGKILL")[i+1].Time; label.Sub(began.Add(step)).Abs() > 10*time.Minute {
				t.Fatalf("the clock has not stepped by %v: an event is labelled %v", step, label)
			}
			s.restartAgent()
			if scored, two := s.Task("scored"), s.Task("two"); scored.Alpha != float64(2+i) || !two.Maintenance || two.State != supervisor.TaskStandby {
				t.Errorf("after a step of %v: %+v and %+v", step, scored, two)
			}
			s.undisturbed(tasks["beater"], tasks["one"])
		}
		s.MustRun("touch", "/run/hang")
		s.waitError("beater", "watchdog", "")
		if logged := strings.Join(s.logged(), " "); logged != "woke woke" {
			t.Errorf("the rules logged %q", logged)
		}
	})
}
