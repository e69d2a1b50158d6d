package detect

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/units/host"
)

const (
	freezePeriod = time.Second
	// answerDelay is the running time that the task needs for a heartbeat or an answer.
	answerDelay = 50 * ms
)

// TestFreezeRaisesNoAlarm stops a process that holds a task and both detectors
// for longer than their deadlines.
func TestFreezeRaisesNoAlarm(t *testing.T) {
	if os.Getenv("DETECT_FREEZE_SUBJECT") != "" {
		freezeSubject(t.Context())
		return
	}
	subject := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	subject.Env = append(os.Environ(), "DETECT_FREEZE_SUBJECT=1")
	hang, err := subject.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	stdout, err := subject.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := subject.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = subject.Wait() })
	lines := make(chan string, 1000)
	go func() {
		for scanner := bufio.NewScanner(stdout); scanner.Scan(); {
			lines <- scanner.Text()
		}
	}()
	work := func() {
		t.Helper()
		for range 3 {
			if line := receive(t, lines); line != "working" {
				t.Fatalf("false alarm: %s", line)
			}
		}
	}

	work()
	if err := subject.Process.Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	time.Sleep(freezePeriod * 3 / 2)
	if err := subject.Process.Signal(syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	work()

	hang.Close()
	for seen := map[string]bool{}; !seen["watchdog false"] || !seen["probe false"]; {
		seen[receive(t, lines)] = true
	}
}

// freezeSubject works until its input ends, and then hangs.
func freezeSubject(ctx context.Context) {
	// Short sleeps stand for work: a freeze does not get it done.
	work := func() {
		for range 10 {
			time.Sleep(answerDelay / 10)
		}
	}
	var (
		last atomic.Int64
		hung atomic.Bool
	)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		hung.Store(true)
	}()
	go func() {
		for ; !hung.Load(); work() {
			last.Store(int64(host.Monotonic()))
		}
	}()
	go RunWatchdog(ctx, WatchdogConfig{
		Period: freezePeriod, From: Healthy,
		LastHeartbeat: func(context.Context) (time.Duration, error) { return time.Duration(last.Load()), nil },
		Report:        func(healthy bool) { fmt.Println("watchdog", healthy) },
	})
	check := func(ctx context.Context) error {
		fmt.Println("working")
		if work(); hung.Load() {
			<-ctx.Done()
		}
		return ctx.Err()
	}
	probe := rcode.Probe{Every: ms, Timeout: freezePeriod, Failures: 1}
	runProbe(ctx, probe, Healthy, check, func(healthy bool, _ string) { fmt.Println("probe", healthy) })
}
