package bench

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A meter lists the processes of one host, as the real machine numbers them.
type meter func() []int

// usage is what a supervisor's processes on one host have taken.
type usage struct {
	corePercent float64
	writtenKiB  float64
	// proportionalMiB shares each page out among the processes that map it. privateMiB leaves out files.
	proportionalMiB, privateMiB float64
}

// watchUsage lets the hosts settle, and then measures the processes whose names match a pattern.
func watchUsage(b *testing.B, settle, period time.Duration, names string, meters ...meter) []usage {
	b.Helper()
	time.Sleep(settle)
	pattern := regexp.MustCompile("^(" + names + ")\n")
	used, watched := make([]usage, len(meters)), make([][]int, len(meters))
	add := func(sign float64) {
		for i, pids := range watched {
			for _, pid := range pids {
				used[i].corePercent += sign * 100 * processorTime(b, pid).Seconds() / period.Seconds()
				used[i].writtenKiB += sign * procNumber(b, pid, "io", "write_bytes") / 1024
			}
		}
	}
	for i, list := range meters {
		for _, pid := range list() {
			if name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)); pattern.Match(name) {
				watched[i] = append(watched[i], pid)
			}
		}
		if len(watched[i]) == 0 {
			b.Fatalf("host %d runs no %s", i, names)
		}
	}
	add(-1)
	time.Sleep(period)
	add(+1)
	for i, pids := range watched {
		for _, pid := range pids {
			used[i].proportionalMiB += procNumber(b, pid, "smaps_rollup", "Pss") / 1024
			used[i].privateMiB += procNumber(b, pid, "smaps_rollup", "Pss_Anon") / 1024
		}
	}
	return used
}

// processorTime reads a process's CPU clock, which is exact where /proc counts in ticks.
func processorTime(b *testing.B, pid int) time.Duration {
	b.Helper()
	const scheduledTime = 2 // as clock_getcpuclockid(3) composes the clock's number
	var t unix.Timespec
	must(b, unix.ClockGettime(int32(^pid<<3|scheduledTime), &t))
	return time.Duration(t.Nano())
}

// procNumber reads the line "key: number" of a process's file.
func procNumber(b *testing.B, pid int, file, key string) float64 {
	b.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	must(b, err)
	for line := range strings.Lines(string(text)) {
		if fields := strings.Fields(line); fields[0] == key+":" {
			number, err := strconv.ParseFloat(fields[1], 64)
			must(b, err)
			return number
		}
	}
	b.Fatalf("/proc/%d/%s has no %s", pid, file, key)
	return 0
}
