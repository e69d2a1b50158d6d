package testhost

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// cgroup is the directory of a cgroup v2 that a lab created.
type cgroup string

// cgroupMount finds the cgroup2 file system, which is not /sys/fs/cgroup on a
// machine with a hybrid hierarchy.
func cgroupMount() (string, error) {
	mounts, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(mounts)) {
		if f := strings.Fields(line); f[2] == "cgroup2" && strings.HasPrefix(f[3], "rw") {
			return f[1], nil
		}
	}
	return "", errors.New("test hosts need a writable cgroup2 mount")
}

func (c cgroup) child(name string) cgroup { return cgroup(c.file(name)) }

func (c cgroup) file(name string) string { return filepath.Join(string(c), name) }

func (c cgroup) write(name, value string) error {
	return os.WriteFile(c.file(name), []byte(value), 0)
}

// create makes the cgroup and lets its children use whichever controllers the
// machine offers.
func (c cgroup) create() error {
	if err := os.Mkdir(string(c), 0o755); err != nil {
		return err
	}
	controllers, err := os.ReadFile(c.file("cgroup.controllers"))
	if err != nil {
		return err
	}
	for name := range strings.FieldsSeq(string(controllers)) {
		if err := c.write("cgroup.subtree_control", "+"+name); err != nil {
			return err
		}
	}
	return nil
}

// start makes the cgroup, and starts cmd in it and in a session of its own.
func (c cgroup) start(cmd *exec.Cmd) error {
	if err := os.Mkdir(string(c), 0o755); err != nil {
		return err
	}
	dir, err := os.Open(string(c))
	if err != nil {
		return err
	}
	defer dir.Close()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setsid = true
	cmd.SysProcAttr.UseCgroupFD = true
	cmd.SysProcAttr.CgroupFD = int(dir.Fd())
	return cmd.Start()
}

// pids lists the cgroup's own processes. One that is gone has none.
func (c cgroup) pids() []int {
	procs, _ := os.ReadFile(c.file("cgroup.procs"))
	var pids []int
	for field := range strings.FieldsSeq(string(procs)) {
		if pid, err := strconv.Atoi(field); err == nil && pid > 0 {
			pids = append(pids, pid)
		}
	}
	return pids
}

// allPIDs lists the processes in and below the cgroup.
func (c cgroup) allPIDs() (pids []int) {
	_ = filepath.WalkDir(string(c), func(dir string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			pids = append(pids, cgroup(dir).pids()...)
		}
		return nil // A cgroup that has gone meanwhile has none.
	})
	return pids
}

func (c cgroup) kill() error {
	if err := c.write("cgroup.kill", "1"); err != nil && c.exists() {
		return err
	}
	return nil
}

func (c cgroup) exists() bool {
	_, err := os.Stat(string(c))
	return err == nil
}

func (c cgroup) setFrozen(frozen bool) error {
	value := "0"
	if frozen {
		value = "1"
	}
	if err := c.write("cgroup.freeze", value); err != nil {
		return err
	}
	return poll(func() error {
		events, err := os.ReadFile(c.file("cgroup.events"))
		if err == nil && !strings.Contains(string(events), "frozen "+value) {
			return fmt.Errorf("%s has not reached frozen=%s", c, value)
		}
		return err
	})
}

// destroy kills everything in and below the cgroup and removes it.
func (c cgroup) destroy() error {
	return poll(func() error {
		if err := c.kill(); err != nil {
			return err
		}
		return c.removeTree()
	})
}

func (c cgroup) removeTree() error {
	entries, err := os.ReadDir(string(c))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	for _, entry := range entries {
		if entry.IsDir() {
			if err := c.child(entry.Name()).removeTree(); err != nil {
				return err
			}
		}
	}
	return os.Remove(string(c))
}
