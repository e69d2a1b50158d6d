package direct

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
)

func TestOOMKillIsToldFromOtherEndings(t *testing.T) {
	const killed, exitOne = unix.WaitStatus(unix.SIGKILL), unix.WaitStatus(1 << 8)
	for _, c := range []struct {
		events string
		status unix.WaitStatus
		known  bool
		want   units.Reason
	}{
		{"oom 1\noom_kill 2\noom_group_kill 1\n", killed, true, units.OutOfMemory},
		{"oom 1\noom_kill 2\n", 0, false, units.OutOfMemory},
		{"oom 1\noom_kill 1\n", exitOne, true, units.Exited},
		{"oom 3\noom_kill 0\n", killed, true, units.Signalled},
		{"", 0, false, units.Vanished},
	} {
		var task task
		task.Last.Cgroup = cgroup.Group(t.TempDir())
		if err := os.WriteFile(string(task.Last.Cgroup)+"/memory.events", []byte(c.events), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := task.explain(c.status, c.known).Reason; got != c.want {
			t.Errorf("%+v: got reason %d", c, got)
		}
	}
}
