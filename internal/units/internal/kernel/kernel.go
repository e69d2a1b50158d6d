// Package kernel wraps the few kernel interfaces that the lease guard shares
// with the rest of units.
package kernel

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// BootID differs from one boot of the host to the next.
func BootID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return strings.TrimSpace(string(id)), err
}

// SinceBoot reads CLOCK_BOOTTIME, which also runs while the host is suspended.
func SinceBoot() time.Duration { return readClock(unix.CLOCK_BOOTTIME) }

// Monotonic reads CLOCK_MONOTONIC.
func Monotonic() time.Duration { return readClock(unix.CLOCK_MONOTONIC) }

func readClock(clock int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(clock, &now) // Every kernel that Go runs on has both.
	return time.Duration(now.Nano())
}

// Populated reports whether a cgroup exists and has a process in or below it.
func Populated(dir string) bool {
	events, _ := os.ReadFile(filepath.Join(dir, "cgroup.events"))
	return strings.Contains(string(events), "populated 1")
}

// KillCgroup sends SIGKILL to every process in and below a cgroup, frozen or not.
func KillCgroup(dir string) error {
	if !Populated(dir) {
		return nil
	}
	file, err := os.OpenFile(filepath.Join(dir, "cgroup.kill"), os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return killEach(dir)
	}
	if err == nil {
		defer file.Close()
		_, err = file.WriteString("1")
	}
	if errors.Is(err, unix.ENODEV) {
		return nil // The cgroup was removed meanwhile.
	}
	return err
}

// killEach serves kernels before 5.14. It goes round again until it meets no
// process that was forked meanwhile.
func killEach(dir string) error {
	var failure error
	killed := map[int]bool{}
	for before := -1; before != len(killed); {
		before = len(killed)
		// Cgroups vanish as they empty, so errors in reading them mean nothing.
		_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
			if filepath.Base(path) != "cgroup.procs" {
				return nil
			}
			members, _ := os.ReadFile(path)
			for member := range strings.FieldsSeq(string(members)) {
				if pid, _ := strconv.Atoi(member); pid > 0 && !killed[pid] {
					killed[pid] = true
					if err := unix.Kill(pid, unix.SIGKILL); err != nil && !errors.Is(err, unix.ESRCH) {
						failure = err
					}
				}
			}
			return nil
		})
	}
	return failure
}
