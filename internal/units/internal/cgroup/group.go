// Package cgroup acts on groups of processes through the cgroup v2 file system.
package cgroup

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
)

// Group is a cgroup's directory. One that does not exist counts as empty.
type Group string

// Child names a cgroup below this one.
func (g Group) Child(name string) Group { return Group(g.file(name)) }

// ID is the kernel's number for the cgroup, or zero if it does not exist.
func (g Group) ID() uint64 {
	var stat unix.Stat_t
	if unix.Stat(string(g), &stat) != nil {
		return 0
	}
	return stat.Ino
}

// Signal sends a signal to every process in and below the cgroup.
func (g Group) Signal(signal unix.Signal) error {
	// Only a process that is listed both before and after its pidfd is opened
	// is known not to be a stranger with a reused PID.
	pidfds := map[int]int{}
	for _, pid := range g.processes() {
		if fd, err := unix.PidfdOpen(pid, 0); err == nil {
			defer unix.Close(fd)
			pidfds[pid] = fd
		}
	}
	var failure error
	for _, pid := range g.processes() {
		if fd, ok := pidfds[pid]; ok {
			if err := unix.PidfdSendSignal(fd, signal, nil, 0); err != nil && !errors.Is(err, unix.ESRCH) {
				failure = err
			}
		}
	}
	return failure
}

// Kill sends SIGKILL to every process, frozen or not.
func (g Group) Kill() error { return kernel.KillCgroup(string(g)) }

// WaitEmpty returns when no process is left.
func (g Group) WaitEmpty(ctx context.Context) error { return g.await(ctx, "populated 0") }

// Freeze suspends or resumes every process, and returns when that has happened.
func (g Group) Freeze(ctx context.Context, frozen bool) error {
	if !frozen {
		return unlessGone(g.write("cgroup.freeze", "0"))
	}
	if err := g.write("cgroup.freeze", "1"); err != nil {
		return unlessGone(err)
	}
	return g.await(ctx, "frozen 1")
}

// Frozen reports whether the cgroup has been told to freeze.
func (g Group) Frozen() bool { return g.read("cgroup.freeze") == "1" }

// Remove deletes an empty cgroup and those below it.
func (g Group) Remove() error {
	err := unix.Rmdir(string(g))
	if errors.Is(err, unix.EBUSY) {
		for _, child := range g.children() {
			if err := child.Remove(); err != nil {
				return err
			}
		}
		err = unix.Rmdir(string(g))
	}
	if unlessGone(err) != nil {
		return &fs.PathError{Op: "rmdir", Path: string(g), Err: err}
	}
	return nil
}

// The kernel holds back a change that closely follows another, and drops it if the
// cgroup is removed meanwhile, as the guard may do. So a wait looks again this often.
const lookAgain = 250 * time.Millisecond

func (g Group) await(ctx context.Context, event string) error {
	for {
		brief, cancel := context.WithTimeout(ctx, lookAgain)
		err := g.watch(brief, event)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

func (g Group) watch(ctx context.Context, event string) error {
	events, err := os.Open(g.file("cgroup.events"))
	if err != nil {
		return unlessGone(err)
	}
	defer events.Close()
	return kernel.Await(ctx, events, func(fd int) bool {
		var text [256]byte
		n, err := unix.Pread(fd, text[:], 0)
		return errors.Is(err, unix.ENODEV) || err == nil && bytes.Contains(text[:n], []byte(event))
	})
}

func (g Group) processes() []int {
	var pids []int
	for field := range strings.FieldsSeq(g.read("cgroup.procs")) {
		// Processes of other PID namespaces are listed as 0.
		if pid, _ := strconv.Atoi(field); pid > 0 {
			pids = append(pids, pid)
		}
	}
	for _, child := range g.children() {
		pids = append(pids, child.processes()...)
	}
	slices.Sort(pids)
	return slices.Compact(pids)
}

func (g Group) children() []Group {
	entries, _ := os.ReadDir(string(g))
	var children []Group
	for _, entry := range entries {
		if entry.IsDir() {
			children = append(children, g.Child(entry.Name()))
		}
	}
	return children
}

func (g Group) file(name string) string { return filepath.Join(string(g), name) }

func (g Group) read(name string) string {
	data, _ := os.ReadFile(g.file(name))
	return strings.TrimSpace(string(data))
}

func (g Group) write(name, value string) error {
	file, err := os.OpenFile(g.file(name), os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(value)
	return errors.Join(err, file.Close())
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}
