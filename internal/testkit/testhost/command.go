package testhost

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A Command is a program to run on a host or on the observer.
type Command struct {
	Args    []string
	Stdin   io.Reader
	Env     []string      // NAME=value, besides PATH, HOME and LANG
	User    string        // with that user's groups; root if empty
	Timeout time.Duration // for Exec and Wait; Patience if zero
}

// A Result is what became of a command.
type Result struct {
	Stdout, Stderr string
	// Code is the exit status, or -1 if the command did not start or was killed.
	Code int
	// Err is nil for status 0. Otherwise it names the command and quotes its output.
	Err error
}

// shell runs commands in one place. Host and Observer embed it.
type shell struct {
	t    testing.TB
	name string
	// launch adds the place's namespaces to an nsenter command and starts it
	// in a new cgroup called id.
	launch   func(nsenter *exec.Cmd, id string) (cgroup, error)
	commands atomic.Int64
}

// Run runs a program to its end. It never fails the test, and may be called
// from any goroutine.
func (s *shell) Run(args ...string) Result { return s.Exec(Command{Args: args}) }

// Exec is Run with input, environment, user and time-out.
func (s *shell) Exec(c Command) Result {
	process, err := s.start(c)
	if err != nil {
		return Result{Code: -1, Err: err}
	}
	return process.Wait()
}

// MustRun runs a program that has to succeed and returns its trimmed output.
func (s *shell) MustRun(args ...string) string {
	s.t.Helper()
	result := s.Run(args...)
	if result.Err != nil {
		s.t.Fatal(result.Err)
	}
	return strings.TrimSpace(result.Stdout)
}

// Sh is MustRun for a script, which stops at its first failing command.
func (s *shell) Sh(script string) string {
	s.t.Helper()
	return s.MustRun("sh", "-ec", script)
}

// WaitFor runs a script again and again until it succeeds, and returns its
// trimmed output.
func (s *shell) WaitFor(script string) string {
	s.t.Helper()
	var result Result
	Eventually(s.t, "a script to succeed", func() error {
		result = s.Run("sh", "-ec", script)
		return result.Err
	})
	return strings.TrimSpace(result.Stdout)
}

// Start runs a command in the background, at most until its host goes down or
// the test ends.
func (s *shell) Start(c Command) *Process {
	s.t.Helper()
	process, err := s.start(c)
	if err != nil {
		s.t.Fatal(err)
	}
	return process
}

func (s *shell) start(c Command) (*Process, error) {
	args := c.Args
	if c.User != "" {
		args = slices.Concat([]string{"sh", "-c",
			`exec setpriv --reuid="$0" --regid="$(id -g "$0")" --init-groups -- "$@"`, c.User}, args)
	}
	p := &Process{
		label:   fmt.Sprintf("%s: %s", s.name, strings.Join(c.Args, " ")),
		timeout: cmp.Or(c.Timeout, Patience),
		cmd:     exec.Command("nsenter", append([]string{"--"}, args...)...),
		done:    make(chan struct{}),
	}
	p.cmd.Env = append([]string{
		"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "LANG=C.UTF-8",
	}, c.Env...)
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = c.Stdin, &p.stdout, &p.stderr
	// A child left in the background may keep the output open for ever.
	p.cmd.WaitDelay = 5 * time.Second

	var err error
	if p.cgroup, err = s.launch(p.cmd, fmt.Sprintf("command-%d", s.commands.Add(1))); err != nil {
		return nil, fmt.Errorf("%s: %w", p.label, err)
	}
	go func() {
		if p.err = p.cmd.Wait(); errors.Is(p.err, exec.ErrWaitDelay) {
			p.err = nil
		}
		// This fails if children remain; then the cgroup goes with its parent.
		_ = os.Remove(string(p.cgroup))
		close(p.done)
	}()
	return p, nil
}

// A Process is a command that has been started.
type Process struct {
	label          string
	timeout        time.Duration
	cmd            *exec.Cmd
	cgroup         cgroup
	stdout, stderr syncBuffer
	done           chan struct{}
	err            error // set before done is closed
}

// Stdout returns what the process has printed so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the process has complained of so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// PIDs lists the process and its descendants, as the real machine numbers them.
func (p *Process) PIDs() []int { return p.cgroup.allPIDs() }

// SetFrozen freezes the process and its descendants, or thaws them.
func (p *Process) SetFrozen(frozen bool) error { return p.cgroup.setFrozen(frozen) }

// Signal sends a signal to the process and its descendants.
func (p *Process) Signal(signal syscall.Signal) {
	for _, pid := range p.cgroup.pids() {
		_ = syscall.Kill(pid, signal) // it may have ended since
	}
}

// Stop kills the process and its descendants, and returns what it printed.
func (p *Process) Stop() Result {
	_ = p.cmd.Process.Kill() // it may have left its cgroup, or ended
	if err := p.cgroup.kill(); err != nil {
		return Result{Code: -1, Err: fmt.Errorf("%s: %w", p.label, err)}
	}
	<-p.done
	return p.result(p.err)
}

// Wait waits for the process to end, and kills it after the command's time-out.
func (p *Process) Wait() Result {
	select {
	case <-p.done:
		return p.result(p.err)
	case <-time.After(p.timeout):
		if stopped := p.Stop(); stopped.Code >= 0 {
			return stopped
		}
		return p.result(fmt.Errorf("no end after %v: %w", p.timeout, os.ErrDeadlineExceeded))
	}
}

func (p *Process) result(err error) Result {
	r := Result{Stdout: p.Stdout(), Stderr: p.Stderr()}
	if err == nil {
		return r
	}
	r.Code = -1
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		r.Code = exit.ExitCode()
	}
	r.Err = fmt.Errorf("%s: %w\n%s%s", p.label, err, r.Stdout, r.Stderr)
	return r
}

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
