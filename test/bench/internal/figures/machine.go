package figures

import (
	"math"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// A Machine is where a benchmark ran.
type Machine struct {
	Processor string  `json:"processor"`
	Cores     int     `json:"cores"`
	MemoryGiB float64 `json:"memoryGiB"`
	Kernel    string  `json:"kernel"`
	// Load is the one-minute load average as the benchmark ended, its own work included.
	Load float64 `json:"load"`
}

// ThisMachine describes the machine as it is now.
func ThisMachine() (Machine, error) {
	var info unix.Sysinfo_t
	if err := unix.Sysinfo(&info); err != nil {
		return Machine{}, err
	}
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return Machine{}, err
	}
	release := strings.SplitN(unix.ByteSliceToString(system.Release[:]), ".", 3)
	machine := Machine{
		Processor: runtime.GOARCH,
		Cores:     runtime.NumCPU(),
		MemoryGiB: math.Round(float64(info.Totalram) * float64(info.Unit) / (1 << 30)),
		Kernel:    strings.Join(release[:2], "."),
		Load:      math.Round(float64(info.Loads[0])/(1<<unix.SI_LOAD_SHIFT)*10) / 10,
	}
	processors, err := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(processors)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			machine.Processor = strings.TrimSpace(value)
		}
	}
	return machine, err
}
