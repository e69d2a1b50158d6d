package host

import (
	"fmt"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/cgroup"
)

// Abilities is what the kernel offers the drivers, as the calling process sees it.
type Abilities struct {
	// Kernel is its release, of which Major and Minor are the first numbers.
	Kernel       string
	Major, Minor int
	// Cgroup says why there is no cgroup v2, and PacketFilter why no cgroup's
	// packets can be dropped. Without privilege, that is a permission error.
	Cgroup, PacketFilter error
	// Memory and CPU are set if those controllers are on cgroup v2.
	Memory, CPU bool
}

// Examine changes nothing.
func Examine() (a Abilities) {
	var name unix.Utsname
	if unix.Uname(&name) == nil {
		a.Kernel = unix.ByteSliceToString(name.Release[:])
		_, _ = fmt.Sscanf(a.Kernel, "%d.%d", &a.Major, &a.Minor) // An odd release counts as an old one.
	}
	mount, err := cgroup.FindMount()
	if a.Cgroup, a.PacketFilter = err, cgroup.TryFilter(); err == nil {
		a.Memory, a.CPU = mount.Offers(cgroup.Memory), mount.Offers(cgroup.CPU)
	}
	return a
}
