package masking

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"rel/internal/agent/internal/command"
)

// runCommand runs a version that is a plain command.
func (s *Service) runCommand(desk *desk, d duty) reply {
	queued, cancel := context.WithTimeout(s.life, d.timeout)
	defer cancel()
	if desk.commands.Acquire(queued, 1) != nil {
		return d.reply(lost, tooBusy)
	}
	defer desk.commands.Release(1)
	d, inService := s.dutyOf(d.exchangeID, d.input)
	if !inService || !d.spec.PerRequest {
		return d.reply(absent, notInService)
	}
	process := d.spec.Process
	running := s.startStopwatch(d.timeout)
	defer running.stop()
	result, err := s.sessions.run(running, d.Task, command.Spec{
		Argv: process.Command, User: process.User, Directory: process.Directory, Stdin: d.input, MaxOutput: MaxPayload,
		WholeOutput: d.timeout,
		Env:         slices.Concat(process.Env, s.Env, []string{"REL_TASK=" + d.Task, "REL_BLOCK=" + d.Block, "REL_ATTEMPT=" + strconv.Itoa(d.Attempt)}),
	})
	switch {
	case err != nil && result.ExitCode < 0 && running.Err() != nil:
		return running.expired(d, "no answer")
	case err != nil:
		return d.reply(crashed, err.Error())
	case result.Truncated:
		return d.reply(crashed, fmt.Sprintf("its answer is larger than %d MiB", MaxPayload>>20))
	}
	r := d.reply(answered, "")
	r.output = result.Stdout
	return r
}

// sessions knows the processes of per-request versions by the session that each command leads.
type sessions struct {
	// starting is shared while a command may be running and is not yet listed.
	starting sync.RWMutex
	mu       sync.Mutex
	tasks    map[int]string
}

func (s *sessions) run(ctx context.Context, task string, spec command.Spec) (command.Result, error) {
	s.starting.RLock()
	listed := sync.OnceFunc(s.starting.RUnlock)
	defer listed()
	// A start that hangs, as on a dead mount, must not hold up Owner for long.
	defer context.AfterFunc(ctx, listed)()
	spec.Started = func(pid int) (ended func()) {
		defer listed()
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.tasks == nil {
			s.tasks = map[int]string{}
		}
		s.tasks[pid] = task
		return func() {
			// No driver watches what a command leaves behind, and each request would add to it.
			_ = unix.Kill(-pid, unix.SIGKILL)
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.tasks, pid)
		}
	}
	return command.Run(ctx, spec)
}

// Owner names the per-request version that a process belongs to.
func (s *Service) Owner(pid int) (task string, ok bool) {
	session, err := unix.Getsid(pid)
	if err != nil {
		return "", false
	}
	s.sessions.starting.Lock()
	defer s.sessions.starting.Unlock()
	s.sessions.mu.Lock()
	defer s.sessions.mu.Unlock()
	task, ok = s.sessions.tasks[session]
	return task, ok
}
