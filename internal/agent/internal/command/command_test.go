package command

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

func sh(script string) Spec { return Spec{Argv: []string{"sh", "-c", script}} }

func output(t *testing.T, spec Spec) string {
	t.Helper()
	result, err := Run(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(result.Stdout))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for limit := time.Now().Add(20 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestCommandGetsOnlyWhatTheSpecGives(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "the agent's")
	spec := sh(`echo "$NOTIFY_SOCKET|$A|$(pwd)|$(cat)"`)
	spec.Env, spec.Directory, spec.Stdin = []string{"A=b c"}, "/proc", []byte("input")
	if got := output(t, spec); got != "|b c|/proc|input" {
		t.Errorf("got %q", got)
	}
}

func TestCommandRunsAsItsUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("changing user needs root")
	}
	for name, want := range map[string]string{"nobody": "65534 65534 nobody", "4242": "4242 4242"} {
		spec := sh(`echo $(id -u) $(id -G) $USER`)
		spec.User = name
		if got := output(t, spec); got != want {
			t.Errorf("as %s: got %q, want %q", name, got, want)
		}
	}
}

func TestCommandDoesNotInheritTheOOMScore(t *testing.T) {
	before, err := os.ReadFile(oomScore)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(oomScore, []byte("0"), 0); err != nil {
		t.Skipf("this process may not have a score of 0: %v", err)
	}
	// Only a privileged process can go below zero; any other score takes the same path.
	if os.WriteFile(oomScore, []byte("-900"), 0) != nil {
		if err := os.WriteFile(oomScore, []byte("100"), 0); err != nil {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() { _ = os.WriteFile(oomScore, before, 0) })
	if got := output(t, Spec{Argv: []string{"cat", oomScore}}); got != "0" {
		t.Errorf("the score is %s", got)
	}
	if got := output(t, Spec{Argv: []string{"printf", "%s", "$(id); *"}}); got != "$(id); *" {
		t.Errorf("the argument became %q", got)
	}
}

func TestFailuresNameTheirCause(t *testing.T) {
	for want, spec := range map[string]Spec{
		"sh: exit status 3: no [0m luck": sh(`echo out; printf 'no\033[0m\nluck\n' >&2; exit 3`),
		"signal: terminated":             sh(`kill $$`),
		"give its full path":             {Argv: []string{"no-such-program"}},
		"not an executable file":         {Argv: []string{"/etc/passwd"}},
		"correct USER":                   {Argv: []string{"true"}, User: "no-such-user"},
		"correct DIRECTORY":              {Argv: []string{"true"}, Directory: "/no/such"},
		"empty command":                  {},
	} {
		result, err := Run(t.Context(), spec)
		if err == nil || !strings.Contains(err.Error(), want) || result.ExitCode == 0 {
			t.Errorf("got code %d and %v, want %q", result.ExitCode, err, want)
		}
	}
}

func TestOutputIsBounded(t *testing.T) {
	result, err := Run(t.Context(), Spec{Argv: []string{"head", "-c", "1000000", "/dev/zero"}, MaxOutput: 10})
	if err != nil || len(result.Stdout) != 10 || !result.Truncated {
		t.Errorf("got %d bytes, truncated %v, %v", len(result.Stdout), result.Truncated, err)
	}
}

func TestTimeout(t *testing.T) {
	if _, err := Run(t.Context(), Spec{Argv: []string{"sleep", "600"}, Timeout: 20 * time.Millisecond}); !errors.Is(err, errTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestWholeGroupIsKilled(t *testing.T) {
	spec := sh(`sleep 600 & echo $! >pid; wait`)
	spec.Directory = t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		_, err := Run(ctx, spec)
		done <- err
	}()
	var pid []byte
	eventually(t, "the child runs", func() bool {
		pid, _ = os.ReadFile(filepath.Join(spec.Directory, "pid"))
		return len(pid) > 0
	})
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	eventually(t, "the child is dead", func() bool {
		stat, err := os.ReadFile("/proc/" + string(bytes.TrimSpace(pid)) + "/stat")
		return err != nil || bytes.Contains(stat, []byte(") Z "))
	})
}

func TestInheritedPipesDoNotHoldRunUp(t *testing.T) {
	spec := sh(`exec 3<&0; sleep 600 <&3 & echo $!`)
	spec.Stdin = make([]byte, 1<<20)
	pid, err := strconv.Atoi(output(t, spec))
	if err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
		t.Errorf("the background process did not outlive the command: %v", err)
	}
}

// An answer that is cut short, because its reader was held up, must not pass for a whole one.
func TestWholeOutput(t *testing.T) {
	spec := Spec{Argv: []string{"sh", "-c", "echo a; (sleep 1; echo b) &"}, WholeOutput: time.Minute}
	if result, err := Run(t.Context(), spec); err != nil || string(result.Stdout) != "a\nb\n" {
		t.Errorf("got %q and %v", result.Stdout, err)
	}
	spec = Spec{Argv: []string{"sh", "-c", "while echo a; do sleep 0.1; done &"}, WholeOutput: time.Millisecond}
	if result, err := Run(t.Context(), spec); err == nil || result.ExitCode != -1 {
		t.Errorf("got status %d and %v", result.ExitCode, err)
	}
}
