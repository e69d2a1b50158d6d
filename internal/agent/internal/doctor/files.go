package doctor

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"rel/internal/agent/internal/policydir"
)

// With less free space than scarceSpace the log is about to stop; with less
// than ampleSpace it cannot grow to its limit.
const (
	scarceSpace = 32 << 20
	ampleSpace  = 512 << 20
)

func (c *Checks) stateDisk(dir string) {
	var disk unix.Statfs_t
	err := unix.Statfs(dir, &disk)
	// The agent makes the directory when it first starts.
	for parent := dir; errors.Is(err, fs.ErrNotExist) && parent != filepath.Dir(parent); {
		parent = filepath.Dir(parent)
		err = unix.Statfs(parent, &disk)
	}
	const name, remedy = "state-disk", "; free some space, or give reld another --state-dir"
	switch free := disk.Bavail * uint64(disk.Bsize); {
	case err != nil:
		c.Add(name, Warning, "cannot look at %s: %v; run as root", dir, err)
	case disk.Flags&unix.ST_RDONLY != 0:
		c.Add(name, Wrong, "%s is on a read-only file system; repair and remount it", dir)
	case free < scarceSpace:
		c.Add(name, Wrong, "%s has %d MiB free, so events are about to go unstored"+remedy, dir, free>>20)
	case free < ampleSpace:
		c.Add(name, Warning, "%s has only %d MiB free"+remedy, dir, free>>20)
	default:
		c.Fine(name, "%s has %.1f GiB free", dir, float64(free)/(1<<30))
	}
}

func (c *Checks) policyDir(dir string) {
	const name = "policy-directory"
	files, err := policydir.Read(dir)
	before := len(*c)
	switch {
	case errors.Is(err, policydir.ErrMissing):
		c.Add(name, Warning, "there is no %s; make it, and write a policy there", dir)
	case errors.Is(err, fs.ErrPermission):
		c.Add(name, Warning, "cannot look at %s; run as root", dir)
	case err != nil:
		c.Add(name, Wrong, "%v", err)
	}
	for _, file := range slices.Sorted(maps.Keys(files)) {
		switch problem := files[file].Problem; {
		case problem == nil || errors.Is(problem, policydir.ErrBusy):
		case errors.Is(problem, fs.ErrPermission) && os.Geteuid() != 0:
			c.Add(name, Warning, "cannot look at %s; run as root", filepath.Join(dir, file))
		default:
			c.Add(name, Wrong, "%v", problem)
		}
	}
	if len(*c) == before {
		c.Fine(name, "only trusted users can write to %s and its files", dir)
	}
}

// watchdog does not open the device, which would arm it.
func (c *Checks) watchdog(configured string) {
	const name, usual = "watchdog", "/dev/watchdog"
	isDevice := func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && info.Mode()&fs.ModeCharDevice != 0
	}
	switch {
	case configured != "" && isDevice(configured):
		c.Fine(name, "%s is armed while an exclusive task runs here", configured)
	case configured != "":
		c.Add(name, Wrong, "%s is no watchdog device; load its driver, or take --watchdog out of /etc/default/rel", configured)
	case isDevice(usual):
		c.Fine(name, "%s is there, and reld --watchdog would use it", usual)
	default:
		c.Fine(name, "there is no hardware watchdog, and none is asked for")
	}
}

// fences looks for the commands with which this host may have to fence others. It runs none.
func (c *Checks) fences(setup Setup) {
	if setup.Program == nil || !setup.Voter {
		return
	}
	before, found := len(*c), 0
	for _, node := range setup.Program.Nodes {
		if len(node.Fence) == 0 || node.Name == setup.Node {
			continue
		}
		if _, err := exec.LookPath(node.Fence[0]); err != nil {
			c.Add("fence", Wrong, "this host cannot run %s, so it cannot fence %s, whose exclusive tasks would not move; install it on every voter", node.Fence[0], node.Name)
		}
		found++
	}
	if len(*c) == before && found > 0 {
		c.Fine("fence", "the FENCE command of every other node that has one is installed here")
	}
}
