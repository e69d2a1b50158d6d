// Package proc starts, watches and signals processes through pidfds, so that a
// reused PID is never mistaken for the process that had it before.
package proc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
)

// ErrGone means that a process no longer exists.
var ErrGone = errors.New("the process is gone")

// Identity tells a process from every other of the same boot.
type Identity struct {
	PID int `json:"pid"`
	// Started is in clock ticks since boot.
	Started uint64 `json:"started"`
	// Inode is the pidfd's. Since Linux 6.9 it tells apart even two processes
	// that had one PID within one tick.
	Inode uint64 `json:"inode"`
}

// Process is a handle on a process, a child or not.
type Process struct {
	Identity
	pidfd *os.File
}

// Open takes hold of the process that has a PID now.
func Open(pid int) (*Process, error) {
	fd, err := unix.PidfdOpen(pid, 0)
	// The last two mean that the number is a thread's.
	if errors.Is(err, unix.ESRCH) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOENT) {
		return nil, ErrGone
	}
	if err != nil {
		return nil, fmt.Errorf("pidfd_open: %w", err)
	}
	return fromPidfd(pid, fd)
}

// Find takes hold of a process that was seen before.
func Find(identity Identity) (*Process, error) {
	p, err := Open(identity.PID)
	if err == nil && p.Identity != identity {
		p.Close()
		return nil, ErrGone
	}
	return p, err
}

func fromPidfd(pid, fd int) (*Process, error) {
	var file unix.Stat_t
	stat, err := readStat(pid)
	if err := errors.Join(err, unix.Fstat(fd, &file), unix.SetNonblock(fd, true)); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &Process{Identity{pid, stat.started, file.Ino}, os.NewFile(uintptr(fd), "pidfd")}, nil
}

// Close lets go of the process, and ends any Wait.
func (p *Process) Close() { _ = p.pidfd.Close() }

// Signal does nothing to a process that has exited, or after Close.
func (p *Process) Signal(signal unix.Signal) (err error) {
	_ = kernel.WithFD(p.pidfd, func(fd int) error {
		err = unix.PidfdSendSignal(fd, signal, nil, 0)
		return nil
	})
	if errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}

// Wait returns when the process has exited. It does not reap it.
func (p *Process) Wait(ctx context.Context) error { return kernel.Await(ctx, p.pidfd, kernel.Readable) }

// Exited reports whether all of the process's threads have exited.
func (p *Process) Exited() (exited bool) {
	_ = kernel.WithFD(p.pidfd, func(fd int) error {
		exited = kernel.Readable(fd)
		return nil
	})
	return exited
}

// Reap collects the status of a process that has exited. That of another's child
// is known while it is a zombie, and since Linux 6.15 afterwards too.
func (p *Process) Reap() (status unix.WaitStatus, known bool) {
	_ = kernel.WithFD(p.pidfd, func(fd int) error {
		// A zombie child keeps its PID until it is reaped here.
		if unix.Waitid(unix.P_PIDFD, fd, &unix.Siginfo{}, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == nil {
			pid, _ := unix.Wait4(p.PID, &status, unix.WNOHANG, nil)
			known = pid == p.PID
		} else if stat, err := readStat(p.PID); err == nil && stat.started == p.Started && stat.exitKnown {
			status, known = stat.exit, true
		} else if info := (unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}); unix.IoctlPidfdInfo(fd, &info) == nil {
			status, known = unix.WaitStatus(info.Exit_code), info.Mask&unix.PIDFD_INFO_EXIT != 0
		}
		return nil
	})
	return status, known
}

// stat is the useful part of /proc/PID/stat.
type stat struct {
	pid, parent, session int
	state                byte
	started              uint64
	exit                 unix.WaitStatus
	exitKnown            bool
	// environment is its size in bytes, or zero if that is not to be seen.
	environment uint64
	// executing says that execve has given it memory, but no program yet.
	executing bool
}

func readStat(pid int) (stat, error) {
	var buffer [2048]byte
	n := 0
	fd, err := unix.Open("/proc/"+strconv.Itoa(pid)+"/stat", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err == nil {
		n, err = unix.Read(fd, buffer[:])
		_ = unix.Close(fd)
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESRCH) {
		return stat{}, ErrGone
	}
	if err != nil {
		return stat{}, fmt.Errorf("cannot read /proc/%d/stat: %w", pid, err)
	}
	// The command's name, in parentheses, may hold anything. Fields are numbered as in proc(5).
	const first, last = 3, 52
	fields := strings.Fields(string(buffer[bytes.LastIndexByte(buffer[:n], ')')+1 : n]))
	if len(fields) <= last-first {
		return stat{}, fmt.Errorf("/proc/%d/stat is too short", pid)
	}
	field := func(number int) uint64 {
		value, _ := strconv.ParseUint(fields[number-first], 10, 64)
		return value
	}
	s := stat{pid: pid, state: fields[0][0], parent: int(field(4)), session: int(field(6)), started: field(22), exit: unix.WaitStatus(field(last))}
	s.environment, s.executing = field(51)-field(50), field(23) != 0 && field(26) == 0
	// A reader without permission sees zeros, in wchan too.
	s.exitKnown = s.state == 'Z' && (s.exit != 0 || field(35) != 0)
	return s, nil
}
