package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// mostKills bounds the search for Tree.kills.
const mostKills = 64

// Tree is the cgroup that holds one cgroup for each task.
type Tree struct {
	Group
	// kills works around kernels that kill a child cloned into a cgroup unless
	// cgroup.kill has been written as often there as in its parent's cgroup.
	kills int
}

// OpenTree creates the cgroup if need be, and checks that this process can
// start others below it.
func OpenTree(root Group) (*Tree, error) {
	if err := os.Mkdir(string(root), 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	t := &Tree{Group: root}
	if err := t.probe(); err != nil {
		t.Close()
		return nil, fmt.Errorf("cannot start a process in %s: %w", root, err)
	}
	for _, controller := range []Controller{Memory, CPU} {
		if root.offers(controller) {
			_ = root.enable(controller) // Enable repeats this for tasks that depend on it.
		}
	}
	return t, nil
}

// Close removes the tree if it has no tasks.
func (t *Tree) Close() { _ = unix.Rmdir(string(t.Group)) }

// Create makes a new cgroup in the place of an empty or missing one, and opens
// it for CLONE_INTO_CGROUP. Nothing of the old one's state carries over.
func (t *Tree) Create(group Group) (fd int, err error) {
	if err := group.Remove(); err != nil {
		return -1, err
	}
	if err := os.MkdirAll(string(group), 0o755); err != nil {
		return -1, err
	}
	for range t.kills {
		if err := group.write("cgroup.kill", "1"); err != nil {
			return -1, err
		}
	}
	return group.open()
}

func (t *Tree) probe() error {
	group := t.Child("probe")
	defer func() { _ = group.Remove() }()
	for t.kills = 0; t.kills < mostKills; t.kills++ {
		fd, err := t.Create(group)
		if err != nil {
			return err
		}
		// Only a child that lives to call execve can fail with ENOTDIR.
		pid, err := syscall.ForkExec("/dev/null/probe", nil, &syscall.ProcAttr{Sys: &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: fd}})
		_ = unix.Close(fd)
		if errors.Is(err, unix.ENOTDIR) {
			return nil
		}
		if err != nil {
			return err
		}
		_, _ = unix.Wait4(pid, nil, 0, nil)
	}
	return errors.New("the kernel kills it at once")
}

func (g Group) open() (int, error) {
	fd, err := unix.Open(string(g), unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, &fs.PathError{Op: "open", Path: string(g), Err: err}
	}
	return fd, nil
}
