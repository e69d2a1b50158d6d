package systemd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const cgroupRoot = "/sys/fs/cgroup"

var errNoCgroup2 = errors.New("this host has no cgroup v2, which freezing, isolating and exclusive tasks need; boot with systemd.unified_cgroup_hierarchy=1")

// resource pairs a task's attribute with the controller that enforces it.
type resource struct{ attribute, controller string }

var (
	memory = resource{"MEMORY", "memory"}
	cpu    = resource{"CPU", "cpu"}
)

func (r resource) missing() string {
	return fmt.Sprintf("%s has no effect, because systemd lacks the %s controller; enable it in the kernel, or delegate it to this container", r.attribute, r.controller)
}

// hierarchy is the tree of cgroups in which systemd tracks processes.
type hierarchy struct {
	// mount is where cgroup v2 is mounted, if it is.
	mount string
	// root is systemd's own cgroup.
	root string
}

func findHierarchy(root string) hierarchy {
	for _, mount := range []string{cgroupRoot, cgroupRoot + "/unified"} {
		var stat unix.Statfs_t
		if unix.Statfs(mount, &stat) == nil && stat.Type == unix.CGROUP2_SUPER_MAGIC {
			return hierarchy{mount, root}
		}
	}
	return hierarchy{root: root}
}

func (h hierarchy) controls(r resource) bool {
	if h.mount != cgroupRoot {
		_, err := os.Stat(filepath.Join(cgroupRoot, r.controller))
		return err == nil
	}
	controllers, _ := os.ReadFile(filepath.Join(h.mount, h.root, "cgroup.controllers"))
	return slices.Contains(strings.Fields(string(controllers)), r.controller)
}

// dirOf returns a unit's cgroup: the one that it has, else the one that it will get.
func (h hierarchy) dirOf(actual, slice, unit string) string {
	if h.mount == "" {
		return ""
	}
	if actual != "" {
		return filepath.Join(h.mount, actual)
	}
	dir := filepath.Join(h.mount, h.root)
	for _, name := range append(slicesDownTo(slice), unit) {
		dir = filepath.Join(dir, escapeCgroup(name))
	}
	return dir
}

// slicesDownTo gives a.slice and a-b.slice for a-b.slice.
func slicesDownTo(slice string) []string {
	switch slice {
	case "-.slice":
		return nil
	case "":
		slice = "system.slice"
	}
	var chain []string
	for i, c := range slice {
		if c == '-' {
			chain = append(chain, slice[:i]+".slice")
		}
	}
	return append(chain, slice)
}

// escapeCgroup follows systemd in keeping a name apart from the kernel's files.
func escapeCgroup(name string) string {
	controllers := []string{"cpu", "cpuacct", "cpuset", "io", "blkio", "memory", "devices", "pids"}
	if name[0] == '_' || name[0] == '.' || strings.HasPrefix(name, "cgroup.") ||
		slices.Contains(controllers, strings.TrimSuffix(name, filepath.Ext(name))) {
		return "_" + name
	}
	return name
}

// unitOf names the system unit that a process is in. Anything deeper is
// ignored, since the unit's processes can name it as they like.
func (h hierarchy) unitOf(pid int) string {
	memberships, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	wanted := ""
	if h.mount == "" {
		wanted = "name=systemd"
	}
	for line := range strings.Lines(string(memberships)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		path, found := strings.CutPrefix(rest, wanted+":"+strings.TrimSuffix(h.root, "/")+"/")
		if !found {
			continue
		}
		for name := range strings.SplitSeq(path, "/") {
			if !strings.HasSuffix(name, ".slice") {
				return strings.TrimPrefix(name, "_")
			}
		}
	}
	return ""
}

// locate asks for the task's cgroup, which an edit of its unit can move.
func (t *task) locate(ctx context.Context) (string, error) {
	if t.d.cgroups.mount == "" {
		return "", errNoCgroup2
	}
	actual, err := t.serviceText(ctx, "ControlGroup")
	var slice string
	if err == nil && actual == "" {
		slice, err = t.serviceText(ctx, "Slice")
	}
	if err != nil {
		return "", err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cgroup = t.d.cgroups.dirOf(actual, slice, t.unit())
	return t.cgroup, nil
}
