package proc

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/netns"
)

// Command is a process to start, as the leader of a new session.
type Command struct {
	Path       string
	Args, Env  []string
	Dir        string
	Credential *syscall.Credential
	Output     *os.File
	// Cgroup is an open cgroup directory, or -1.
	Cgroup int
	// Namespace is the path of a network namespace, or empty.
	Namespace string
}

// spawner is a thread whose children inherit nothing from the agent. Starting
// them through a helper program would take several times as long. It is one for
// the process, as is the oom_score_adj that it borrows.
var spawner = sync.OnceValue(func() chan<- func() {
	jobs := make(chan func())
	go func() {
		runtime.LockOSThread()
		if unix.Unshare(unix.CLONE_FS) == nil {
			unix.Umask(0o022)
		}
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil)
		catchIgnoredSignals()
		closeInheritedOnExec()
		for job := range jobs {
			job()
		}
	}()
	return jobs
})

// Spawn returns once the program has been executed.
func Spawn(ctx context.Context, command Command) (process *Process, err error) {
	done := make(chan struct{})
	start := func() error {
		defer neutralOOMScore()()
		process, err = forkExec(command)
		return err
	}
	job := func() {
		defer close(done)
		if command.Namespace == "" {
			err = start()
		} else if failure := netns.Do(command.Namespace, start); process == nil {
			err = failure
		}
	}
	select {
	case spawner() <- job:
		<-done
		return process, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func forkExec(command Command) (*Process, error) {
	null, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(null)
	pidfd := -1
	pid, err := syscall.ForkExec(command.Path, command.Args, &syscall.ProcAttr{
		Dir:   command.Dir,
		Env:   command.Env,
		Files: []uintptr{uintptr(null), command.Output.Fd(), command.Output.Fd()},
		Sys: &syscall.SysProcAttr{
			Setsid:      true,
			Credential:  command.Credential,
			UseCgroupFD: command.Cgroup >= 0,
			CgroupFD:    command.Cgroup,
			PidFD:       &pidfd,
		},
	})
	runtime.KeepAlive(command.Output)
	if err != nil {
		return nil, &os.PathError{Op: "exec", Path: command.Path, Err: err}
	}
	process, err := fromPidfd(pid, pidfd)
	if err != nil {
		// A process that cannot be watched must not run. It is an unreaped child, so the PID is its own.
		err = errors.Join(err, unix.Kill(-pid, unix.SIGKILL))
		_, _ = unix.Wait4(pid, nil, 0, nil)
	}
	return process, err
}

// neutralOOMScore gives up the agent's standing with the OOM killer for the
// length of a fork. Correcting the child afterwards would miss its children.
func neutralOOMScore() (restore func()) {
	fd, err := unix.Open("/proc/self/oom_score_adj", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() {}
	}
	own := make([]byte, 16)
	n, err := unix.Read(fd, own)
	changed := false
	if err == nil && string(own[:n]) != "0\n" {
		_, err = unix.Write(fd, []byte("0"))
		changed = err == nil
	}
	return func() {
		if changed {
			_, _ = unix.Write(fd, own[:n])
		}
		_ = unix.Close(fd)
	}
}

// catchIgnoredSignals discards the signals that the agent ignores, as under
// nohup. The effect on it is the same, but execve resets only caught signals.
func catchIgnoredSignals() {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := bytes.Cut(status, []byte("\nSigIgn:\t"))
	mask, _, _ := bytes.Cut(rest, []byte("\n"))
	ignored, _ := strconv.ParseUint(string(mask), 16, 64)
	for bit := range 64 {
		if ignored>>bit&1 != 0 {
			signal.Notify(make(chan os.Signal, 1), syscall.Signal(bit+1))
		}
	}
}

func closeInheritedOnExec() {
	open, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range open {
		if fd, _ := strconv.Atoi(entry.Name()); fd > unix.Stderr {
			unix.CloseOnExec(fd)
		}
	}
}
