package cgroup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Mount is a mounted part of the cgroup v2 hierarchy.
type Mount struct {
	// point is the directory that shows the cgroup called root.
	point, root string
}

// FindMount finds the mount that shows this process's cgroup.
func FindMount() (Mount, error) {
	own, err := pathOf(os.Getpid())
	if err != nil {
		return Mount{}, err
	}
	mountinfo, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return Mount{}, err
	}
	return findMount(string(mountinfo), own)
}

func findMount(mountinfo, own string) (Mount, error) {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	// Later mounts hide earlier ones.
	for _, line := range slices.Backward(strings.Split(mountinfo, "\n")) {
		fields := strings.Fields(line)
		if !strings.Contains(line, " - cgroup2 ") || len(fields) < 5 {
			continue
		}
		mount := Mount{root: unescape(fields[3]), point: unescape(fields[4])}
		if _, ok := mount.group(own); ok {
			return mount, nil
		}
	}
	return Mount{}, errors.New("no cgroup v2 file system is mounted")
}

// GroupOf returns the cgroup of a process. It is empty if the mount does not
// show that cgroup, and an error means that the process is gone.
func (m Mount) GroupOf(pid int) (Group, error) {
	path, err := pathOf(pid)
	if err != nil {
		return "", err
	}
	group, _ := m.group(path)
	return group, nil
}

func (m Mount) group(path string) (Group, bool) {
	rest, ok := strings.CutPrefix(path+"/", strings.TrimSuffix(m.root, "/")+"/")
	if !ok || strings.HasPrefix(rest, "../") {
		return "", false
	}
	return Group(filepath.Join(m.point, rest)), true
}

func pathOf(pid int) (string, error) {
	data, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/cgroup")
	if err != nil {
		return "", err
	}
	_, path, ok := strings.Cut("\n"+string(data), "\n0::")
	if !ok {
		return "", fmt.Errorf("process %d is in no cgroup v2", pid)
	}
	return strings.TrimSuffix(path, "\n"), nil
}

// ChildHolding names the child of g that is, or is above, inner.
func (g Group) ChildHolding(inner Group) (name string, ok bool) {
	rest, ok := strings.CutPrefix(string(inner), string(g)+"/")
	name, _, _ = strings.Cut(rest, "/")
	return name, ok
}
