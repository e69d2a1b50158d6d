package doctor

import (
	"errors"
	"io/fs"
	"os"
	"slices"

	"rel/internal/ariel/rcode"
	"rel/internal/units"
	"rel/internal/units/host"
)

// needs is what the policy asks of this host.
type needs struct{ units, memory, cpu, freezing, isolation bool }

func needsOf(setup Setup) (n needs) {
	if setup.Program == nil {
		return n
	}
	isolates := func(a rcode.Action) bool { return a.Verb == rcode.Isolate }
	isolating := slices.ContainsFunc(setup.Program.Sections, func(s rcode.Section) bool { return slices.ContainsFunc(s.Actions, isolates) })
	for _, task := range setup.Program.Tasks {
		if task.Node == "" || task.Node == setup.Node {
			n.units = n.units || task.Process.Unit != ""
			n.memory = n.memory || task.Process.MemoryBytes > 0
			n.cpu = n.cpu || task.Process.CPUPercent > 0
			n.freezing = n.freezing || task.Standby == rcode.WarmSpare
			n.isolation = n.isolation || isolating && !task.Process.Network.IsValid()
		}
	}
	return n
}

func lack(needed bool) Verdict {
	if needed {
		return Wrong
	}
	return Warning
}

func (c *Checks) manager(driver units.DriverKind, systemd bool, n needs) {
	switch {
	case driver == units.DirectDriver && n.units:
		c.Add("driver", Wrong, "the policy has a UNIT for this host, which the direct driver cannot run; use COMMAND, or run reld as root under systemd")
	case driver != "":
		c.Fine("driver", "tasks are run by the %s driver", driver)
	}
	if systemd {
		c.Fine("systemd", "systemd runs this host")
	} else {
		c.Add("systemd", Warning, "systemd does not run this host, so UNIT does not work; use COMMAND, and give reld a --reboot-command if rules are to reboot")
	}
}

func (c *Checks) kernel(a host.Abilities, n needs) {
	since := func(major, minor int) bool { return a.Major > major || a.Major == major && a.Minor >= minor }
	switch {
	case since(5, 14):
		c.Fine("kernel", "Linux %s", a.Kernel)
	case since(5, 7):
		c.Add("kernel", Warning, "Linux %s cannot kill a cgroup at one stroke, so a task that forks fast is slow to stop; upgrade to 5.14 or later", a.Kernel)
	default:
		c.Add("kernel", Wrong, "Linux %s cannot start a process in a cgroup; upgrade to 5.14 or later", a.Kernel)
	}
	if a.Cgroup != nil {
		c.Add("cgroup", lack(n.memory || n.cpu || n.isolation), "%v, so a task's processes can escape, and MEMORY, CPU and ISOLATE do not work; "+
			"boot with systemd.unified_cgroup_hierarchy=1, or give the container a cgroup v2", a.Cgroup)
		c.Add("freezing", lack(n.freezing), "without cgroup v2, warm spares and hang drills rest on SIGSTOP or fail; mount cgroup v2")
		return
	}
	c.Fine("cgroup", "cgroup v2 is mounted")
	c.controller("memory", "MEMORY", a.Memory, n.memory)
	c.controller("cpu", "CPU", a.CPU, n.cpu)
	if since(5, 2) {
		c.Fine("freezing", "cgroups can be frozen, for warm spares and hang drills")
	} else {
		c.Add("freezing", lack(n.freezing), "this kernel cannot freeze a cgroup, so warm spares do not work; upgrade it")
	}
	switch {
	case a.PacketFilter == nil:
		c.Fine("isolation", "BPF packet filters load, for ISOLATE")
	case errors.Is(a.PacketFilter, fs.ErrPermission) && os.Geteuid() != 0:
		c.Add("isolation", lack(n.isolation), "only root can load the BPF filter that ISOLATE needs; run as root")
	default:
		c.Add("isolation", lack(n.isolation), "cannot load a BPF filter (%v), so ISOLATE works only with NETWORK; allow cgroup BPF, or give tasks a NETWORK", a.PacketFilter)
	}
}

func (c *Checks) controller(name, attribute string, present, needed bool) {
	if present {
		c.Fine(name, "the %s controller is there, for %s", name, attribute)
	} else {
		c.Add(name, lack(needed), "cgroup v2 has no %s controller here, so %s has no effect; boot with cgroup v2 alone, or delegate the controller", name, attribute)
	}
}
