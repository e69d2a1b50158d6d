package cgroup

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Controller is a kind of resource that cgroups can limit.
type Controller string

// The controllers that tasks use.
const (
	Memory Controller = "memory"
	CPU    Controller = "cpu"
)

// cpuPeriod is in microseconds. A hundredth of it is the kernel's least quota.
const cpuPeriod = 100_000

// Enable makes a controller available to the tree's tasks.
func (t *Tree) Enable(controller Controller) error {
	if t.lists("cgroup.subtree_control", controller) {
		return nil
	}
	if !t.offers(controller) {
		parent := Group(filepath.Dir(string(t.Group)))
		if !parent.offers(controller) {
			return fmt.Errorf("cgroup %s has no %s controller; boot with cgroup v2 alone, and delegate the controller to the agent", parent, controller)
		}
		if err := parent.vacate(); err != nil {
			return err
		}
		if err := parent.enable(controller); err != nil {
			return err
		}
	}
	return t.enable(controller)
}

// vacate moves the agent down into a cgroup of its own: except at the root,
// only a cgroup without processes can pass controllers on.
func (g Group) vacate() error {
	if isRoot := g.read("cgroup.type") == ""; isRoot {
		return nil
	}
	if strings.HasSuffix(string(g), ".service") {
		// systemd could never again start the agent there.
		return fmt.Errorf("the agent runs as %s, whose cgroup is systemd's to manage; use the systemd driver", filepath.Base(string(g)))
	}
	pids := strings.Fields(g.read("cgroup.procs"))
	self, _ := os.Stat("/proc/self/exe")
	for _, pid := range pids {
		if program, err := os.Stat("/proc/" + pid + "/exe"); err != nil || !os.SameFile(program, self) {
			return fmt.Errorf("the agent shares cgroup %s with process %s; start the agent in a cgroup of its own", g, pid)
		}
	}
	leaf := g.Child("agent")
	for _, pid := range pids {
		if err := os.MkdirAll(string(leaf), 0o755); err != nil {
			return err
		}
		if err := leaf.write("cgroup.procs", pid); err != nil {
			return err
		}
	}
	return nil
}

// Limit caps the memory and processor time of the group's processes together,
// as far as it has the controllers. Zero is no limit, and 100 per cent is one core.
func (g Group) Limit(memoryBytes int64, cpuPercent int) error {
	// Half a task is of no use, so the OOM killer is to take all of it.
	err := unlessGone(g.write("memory.oom.group", "1"))
	if err == nil && memoryBytes > 0 {
		err = unlessGone(g.write("memory.max", strconv.FormatInt(memoryBytes, 10)))
	}
	if err == nil && cpuPercent > 0 {
		err = unlessGone(g.write("cpu.max", fmt.Sprintf("%d %d", cpuPercent*(cpuPeriod/100), cpuPeriod)))
	}
	return err
}

// OOMKilled reports whether the OOM killer has struck in the group.
func (g Group) OOMKilled() bool {
	for line := range strings.SplitSeq(g.read("memory.events"), "\n") {
		if count, ok := strings.CutPrefix(line, "oom_kill "); ok {
			return count != "0"
		}
	}
	return false
}

func (g Group) offers(controller Controller) bool { return g.lists("cgroup.controllers", controller) }

func (g Group) enable(controller Controller) error {
	return g.write("cgroup.subtree_control", "+"+string(controller))
}

func (g Group) lists(file string, controller Controller) bool {
	return slices.Contains(strings.Fields(g.read(file)), string(controller))
}
