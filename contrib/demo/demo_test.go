package main

import (
	"bufio"
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const nobody = 65534

// openDir is a short path that any user can reach.
func openDir(t *testing.T, mode os.FileMode) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "demo")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	if err := os.Chmod(dir, mode); err != nil {
		t.Fatal(err)
	}
	return dir
}

// watch runs the demo without privileges, and presses Ctrl-C after a line that has interruptAt.
func watch(t *testing.T, bin, interruptAt string) (output string, err error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	tmp := openDir(t, 0o777|os.ModeSticky)
	demo := exec.CommandContext(ctx, filepath.Join(bin, "demo"), "--bin", bin)
	demo.Cancel = func() error { return demo.Process.Signal(syscall.SIGTERM) }
	demo.Dir, demo.Env = tmp, []string{"TMPDIR=" + tmp}
	demo.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if os.Geteuid() == 0 {
		demo.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	pipe, err := demo.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	demo.Stderr = demo.Stdout
	if err := demo.Start(); err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		output += lines.Text() + "\n"
		if interruptAt != "" && strings.Contains(lines.Text(), interruptAt) {
			if err := syscall.Kill(-demo.Process.Pid, syscall.SIGINT); err != nil {
				t.Error(err)
			}
		}
	}
	err = demo.Wait()
	if left, _ := os.ReadDir(tmp); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
	commandLines, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range commandLines {
		if line, _ := os.ReadFile(path); bytes.Contains(line, []byte(tmp+"/")) {
			t.Errorf("the demo left %q running", line)
		}
	}
	return output, err
}

func TestDemo(t *testing.T) {
	bin := openDir(t, 0o755)
	if output, err := exec.Command("go", "build", "-o", bin+"/", ".", "rel/cmd/reld", "rel/cmd/relctl").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	t.Run("whole", func(t *testing.T) {
		output, err := watch(t, bin, "")
		if err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		rest := output
		for _, part := range []string{
			"hello from web", "Crash 1", "counts as transient", "hello from web", "$ relctl status", "killed by signal 9",
			"counts as permanent", "hello from spare", "$ relctl events", "START TASK spare (demo.ariel:12)", "is removed",
		} {
			var found bool
			if _, rest, found = strings.Cut(rest, part); !found {
				t.Fatalf("%q is missing, or out of order, in\n%s", part, output)
			}
		}
	})
	for _, moment := range []string{"The agent runs", "Crash 1"} {
		t.Run("Ctrl-C at "+moment, func(t *testing.T) { wantInterrupted(t, bin, moment) })
	}
	t.Run("Ctrl-C reaches relctl first", func(t *testing.T) {
		if err := os.WriteFile(filepath.Join(bin, "relctl"), []byte("#!/bin/sh\nkill -INT $$\n"), 0o755); err != nil {
			t.Fatal(err)
		}
		wantInterrupted(t, bin, "")
	})
}

func wantInterrupted(t *testing.T, bin, at string) {
	t.Helper()
	if output, err := watch(t, bin, at); err == nil || !strings.Contains(output, "demo: interrupted") {
		t.Errorf("it ended with %v:\n%s", err, output)
	}
}
