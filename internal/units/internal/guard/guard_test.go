package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/units"
	"rel/internal/units/internal/kernel"
)

func TestMain(m *testing.M) {
	RunIfAsked()
	os.Exit(m.Run())
}

// process is a child of the test.
type process struct {
	pid   int
	ended chan struct{}
}

func child(t *testing.T, argv ...string) process {
	t.Helper()
	command := exec.Command(argv[0], argv[1:]...)
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	p := process{command.Process.Pid, make(chan struct{})}
	go func() { _ = command.Wait(); close(p.ended) }()
	t.Cleanup(func() { _ = command.Process.Kill(); <-p.ended })
	return p
}

func (p process) target(t *testing.T) Target {
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid))
	must(t, err)
	started, err := strconv.ParseUint(strings.Fields(string(stat))[21], 10, 64)
	must(t, err)
	return Target{Group: p.pid, Started: started}
}

func (p process) awaitEnd(t *testing.T) {
	t.Helper()
	select {
	case <-p.ended:
	case <-time.After(20 * time.Second):
		t.Fatalf("process %d is still alive", p.pid)
	}
}

// checkNotKilled ends the process with SIGTERM, which shows that no SIGKILL came first.
func checkNotKilled(t *testing.T, command *exec.Cmd) {
	t.Helper()
	must(t, command.Process.Signal(syscall.SIGTERM))
	if err := command.Wait(); err == nil || err.Error() != "signal: terminated" {
		t.Fatalf("the process ended with %v", err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type fixture struct {
	*Lease
	guards []process
}

func open(t *testing.T, dir string) *fixture {
	t.Helper()
	f := &fixture{}
	var err error
	f.Lease, err = Open(dir, func(_ context.Context, commands Commands) error {
		f.guards = append(f.guards, child(t, commands.Guard...))
		return nil
	}, slog.Default())
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

func in(d time.Duration) time.Duration { return kernel.SinceBoot() + d }

// admitted returns a lease that is held for an hour, and a task under it.
func admitted(t *testing.T) (*fixture, process) {
	t.Helper()
	f, task := open(t, t.TempDir()), child(t, "sleep", "100")
	must(t, f.Extend(t.Context(), in(time.Hour)))
	must(t, f.Admit(t.Context(), "db", task.target(t)))
	return f, task
}

func TestLapseStopsAStartThatWasAdmitted(t *testing.T) {
	f, permit := open(t, t.TempDir()), t.TempDir()
	must(t, f.Extend(t.Context(), in(time.Hour)))
	must(t, f.Admit(t.Context(), "db", Target{Permit: permit}))
	_, err := os.Stat(permit)
	must(t, err)
	must(t, f.Extend(t.Context(), in(0)))
	if _, err := os.Stat(permit); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("the permit has outlasted the lease: %v", err)
	}
}

func TestGuardKillsWithoutTheAgent(t *testing.T) {
	f, task := admitted(t)
	must(t, syscall.Kill(task.pid, syscall.SIGSTOP))
	deadline := in(200 * time.Millisecond)
	must(t, f.Extend(t.Context(), deadline))
	must(t, f.Close())
	task.awaitEnd(t)
	if early := deadline - in(0); early > 0 {
		t.Fatalf("killed %v early", early)
	}
	next := open(t, f.dir)
	if next.Held() != 0 || !next.Lapsed("db") {
		t.Fatalf("held until %v, lapsed %v", next.Held(), next.Lapsed("db"))
	}
	if err := next.Admit(t.Context(), "db", Target{}); !errors.Is(err, units.ErrNoLease) {
		t.Fatalf("Admit: %v", err)
	}
	must(t, next.Extend(t.Context(), in(time.Hour)))
	must(t, next.Admit(t.Context(), "db", Target{}))
	if next.Lapsed("db") || len(next.guards) != 0 {
		t.Fatalf("lapsed %v, %d new guards", next.Lapsed("db"), len(next.guards))
	}
}

func TestAgentKillsWhileTheGuardIsFrozen(t *testing.T) {
	f, task := admitted(t)
	must(t, syscall.Kill(f.guards[0].pid, syscall.SIGSTOP))
	must(t, f.Extend(t.Context(), in(50*time.Millisecond)))
	task.awaitEnd(t)
}

func TestNewLeaseWaitsForTheGuardsSweepButNotForEver(t *testing.T) {
	f := open(t, t.TempDir())
	const left = 50 * time.Millisecond
	givenUp := in(left)
	f.board.round.Store(int64(givenUp - longestRound))
	must(t, f.Extend(t.Context(), in(time.Hour)))
	if early := givenUp - in(0); early > 0 {
		t.Errorf("it was granted %v early", early)
	}
}

// After a pause of the whole host, the agent may run before the guard does.
func TestExtendCannotHideALapse(t *testing.T) {
	f, task := admitted(t)
	must(t, syscall.Kill(f.guards[0].pid, syscall.SIGSTOP))
	f.board.deadline.Store(int64(in(-time.Millisecond)))
	must(t, f.Extend(t.Context(), in(time.Hour)))
	task.awaitEnd(t)
}

func TestStartThatSlipsPastALapseIsKilled(t *testing.T) {
	f, task := admitted(t)
	must(t, f.Extend(t.Context(), 0))
	task.awaitEnd(t)
	late := child(t, "sleep", "100")
	must(t, f.Watch(t.Context(), "db", late.target(t)))
	must(t, f.Close())
	late.awaitEnd(t)
}

func TestTerminatedGuardEndsTheLease(t *testing.T) {
	f, task := admitted(t)
	must(t, syscall.Kill(f.guards[0].pid, syscall.SIGTERM))
	task.awaitEnd(t)
}

func TestDeadGuardIsReplaced(t *testing.T) {
	f, task := admitted(t)
	must(t, syscall.Kill(f.guards[0].pid, syscall.SIGKILL))
	f.guards[0].awaitEnd(t)
	must(t, f.Extend(t.Context(), in(300*time.Millisecond)))
	must(t, f.Close())
	task.awaitEnd(t)
}

func TestGuardRunsOnlyWhileNeeded(t *testing.T) {
	f, ctx := open(t, t.TempDir()), t.Context()
	must(t, f.Extend(ctx, in(time.Hour)))
	must(t, f.Extend(ctx, units.Forever))
	must(t, f.Admit(ctx, "db", Target{}))
	if len(f.guards) != 0 {
		t.Fatal("a guard was launched with nothing to do")
	}
	must(t, f.Extend(ctx, in(time.Hour)))
	must(t, f.Extend(ctx, units.Forever))
	f.guards[0].awaitEnd(t)
	deadline := in(time.Hour)
	must(t, f.Extend(ctx, deadline))
	if f.Lapsed("db") {
		t.Fatal("a dismissed guard ended the lease")
	}
	must(t, f.Forget(ctx, "db"))
	f.guards[1].awaitEnd(t)
	must(t, f.Close())
	if held := open(t, f.dir).Held(); held != deadline {
		t.Fatalf("held until %v, want %v", held, deadline)
	}
}

func TestStrangersAreSpared(t *testing.T) {
	for name, register := range map[string]func(*testing.T, *fixture, Target){
		"reused PID": func(t *testing.T, f *fixture, target Target) {
			target.Started--
			must(t, f.Admit(t.Context(), "db", target))
			must(t, f.Extend(t.Context(), 0))
		},
		"found after the lapse": func(t *testing.T, f *fixture, target Target) {
			must(t, f.Extend(t.Context(), 0))
			must(t, f.Watch(t.Context(), "db", target))
			must(t, f.board.sweep())
		},
		"earlier boot": func(t *testing.T, f *fixture, target Target) {
			must(t, f.Admit(t.Context(), "db", target))
			f.board.boot[0] = '?'
			next := open(t, f.dir)
			if next.Held() != 0 {
				t.Fatal("the lease outlived a reboot")
			}
			must(t, next.Extend(t.Context(), 0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			stranger := exec.CommandContext(t.Context(), "sleep", "100")
			stranger.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
			must(t, stranger.Start())
			f := open(t, t.TempDir())
			must(t, f.Extend(t.Context(), in(time.Hour)))
			register(t, f, process{pid: stranger.Process.Pid}.target(t))
			checkNotKilled(t, stranger)
		})
	}
}

func TestUnknownFormatIsRefused(t *testing.T) {
	f := open(t, t.TempDir())
	f.board.format.Add(1)
	if _, err := Open(f.dir, Spawn, slog.Default()); err == nil || !strings.Contains(err.Error(), "has format 2") {
		t.Fatalf("Open: %v", err)
	}
}
