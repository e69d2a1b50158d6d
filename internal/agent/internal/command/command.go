// Package command runs the short-lived commands of a policy: EXEC probes,
// functions and fence commands.
package command

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

const (
	// defaultMaxOutput is the MaxOutput of a Spec that sets none.
	defaultMaxOutput = 64 << 10

	// pipeGrace is how long output is awaited once the command has exited. A
	// process that it left behind may hold the pipes for ever.
	pipeGrace = 500 * time.Millisecond
	// killGrace is how long a killed command is awaited. One that is stuck in
	// the kernel, as on a dead network mount, does not die.
	killGrace = 2 * time.Second
)

// errTimeout is matched by the error of a command that ran out of time.
var errTimeout = errors.New("timed out")

// Spec describes a command.
type Spec struct {
	// Argv is run with no shell. Argv[0] is looked up in the command's own PATH.
	Argv []string
	// Env is added to PATH and, if the user is known, HOME, USER and LOGNAME.
	// Nothing is inherited from the agent.
	Env []string
	// User is a name or a number; empty for the agent's own.
	User string
	// Directory is "/" if empty.
	Directory string
	Stdin     []byte
	// Timeout is zero if only the context limits the command.
	Timeout time.Duration
	// MaxOutput is how many bytes are kept of each of Stdout and Stderr; 64 KiB if zero.
	MaxOutput int
	// WholeOutput, if set, is how long the end of the output is awaited after
	// the exit. Without its end the command has failed.
	WholeOutput time.Duration
	// Started, if set, is given the command's PID, which is also its session. What it returns is called at the end.
	Started func(pid int) (ended func())
}

// Result is what a command left.
type Result struct {
	Stdout, Stderr []byte
	// Truncated is set if Stdout is incomplete.
	Truncated bool
	// ExitCode is -1 if the command did not start or did not exit by itself.
	ExitCode int
}

// Run runs a command in a process group of its own, all of which is killed if
// the time-out passes or ctx ends. Processes that a finished command left in
// the background are left alone.
//
// The error is nil only for exit code 0. It is one line, which quotes the
// command's output. The Result is valid either way.
func Run(ctx context.Context, spec Spec) (Result, error) {
	if len(spec.Argv) == 0 {
		return Result{ExitCode: -1}, errors.New("cannot run an empty command; name a program")
	}
	if spec.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, spec.Timeout, fmt.Errorf("%w after %v", errTimeout, spec.Timeout))
		defer cancel()
	}
	var (
		result Result
		err    error
		done   = make(chan struct{})
	)
	go func() {
		defer close(done)
		result, err = run(ctx, spec)
	}()
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		case <-time.After(killGrace):
			return Result{ExitCode: -1}, fmt.Errorf("%s: %w, and has not died of SIGKILL; look for a hung disk or mount", spec.Argv[0], context.Cause(ctx))
		}
	}
	return result, err
}

func run(ctx context.Context, spec Spec) (Result, error) {
	limit := cmp.Or(spec.MaxOutput, defaultMaxOutput)
	stdout, stderr := &head{limit: limit}, &head{limit: limit}
	cmd, err := prepare(ctx, spec)
	if err == nil {
		cmd.Stdout, cmd.Stderr = stdout, stderr
		if len(spec.Stdin) > 0 {
			cmd.Stdin = bytes.NewReader(spec.Stdin)
		}
		cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
		cmd.WaitDelay = cmp.Or(spec.WholeOutput, pipeGrace)
		err = cmd.Start()
	}
	if err == nil {
		if spec.Started != nil {
			defer spec.Started(cmd.Process.Pid)()
		}
		err = cmd.Wait()
	}
	if cmd == nil || cmd.ProcessState == nil {
		return Result{ExitCode: -1}, fmt.Errorf("cannot run %s: %w", spec.Argv[0], cmp.Or(context.Cause(ctx), err))
	}

	result := Result{Stdout: stdout.data, Stderr: stderr.data, Truncated: stdout.truncated, ExitCode: cmd.ProcessState.ExitCode()}
	switch {
	case spec.WholeOutput > 0 && errors.Is(err, exec.ErrWaitDelay):
		result.ExitCode, err = -1, errors.New("its output did not end; redirect that of what it leaves in the background")
	case result.ExitCode == 0:
		return result, nil
	case result.ExitCode < 0 && ctx.Err() != nil:
		err = context.Cause(ctx)
	default:
		err = &exec.ExitError{ProcessState: cmd.ProcessState}
	}
	if said := cmp.Or(Excerpt(result.Stderr), Excerpt(result.Stdout)); said != "" {
		return result, fmt.Errorf("%s: %w: %s", spec.Argv[0], err, said)
	}
	return result, fmt.Errorf("%s: %w", spec.Argv[0], err)
}
