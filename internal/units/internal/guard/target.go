package guard

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/floating"
)

// Target says where the processes of an exclusive task are. The zero Target
// has none.
type Target struct {
	// Cgroup is a directory of the cgroup v2 file system. It need not exist yet.
	Cgroup string `json:"cgroup,omitempty"`
	// Group is a process group, and Started the start time of its leader, as
	// field 22 of /proc/PID/stat gives it.
	Group   int    `json:"group,omitempty"`
	Started uint64 `json:"started,omitempty"`
	// Permit is a file, or an empty cgroup, without which the task cannot start.
	// A lapse removes it, since an agent can be held up between Admit and the start.
	Permit string `json:"permit,omitempty"`
}

type entry struct {
	Target
	// Lapses is the board's count when the task was admitted.
	Lapses int64 `json:"lapses"`
}

func (b *board) targetDir() string   { return filepath.Join(b.dir, "targets") }
func (b *board) addressPath() string { return filepath.Join(b.dir, "addresses.json") }

func (b *board) targetPath(task string) string {
	sum := sha256.Sum256([]byte(task))
	return filepath.Join(b.targetDir(), fmt.Sprintf("%x.json", sum[:12]))
}

func (b *board) targetPaths() ([]string, error) {
	files, err := os.ReadDir(b.targetDir())
	var paths []string
	for _, file := range files {
		if filepath.Ext(file.Name()) == ".json" {
			paths = append(paths, filepath.Join(b.targetDir(), file.Name()))
		}
	}
	return paths, err
}

// sweep kills the condemned targets and removes the covered addresses.
func (b *board) sweep() error {
	paths, err := b.targetPaths()
	problems := []error{err}
	var condemned []Target
	for _, path := range paths {
		found, err := load[entry](path)
		if err == nil && found.Lapses < b.lapses.Load() {
			err = found.signal()
			condemned = append(condemned, found.Target)
		}
		problems = append(problems, unlessGone(err))
	}
	// Only cgroup.kill is sure to outrun a fork. It comes second because it waits
	// for a kernel lock that any change to any cgroup can hold for long.
	for _, target := range condemned {
		if target.Permit != "" {
			_ = os.Remove(target.Permit) // If it is gone or in use, there is no start left to stop.
		}
		if target.Cgroup != "" {
			problems = append(problems, unlessGone(cgroup.Group(target.Cgroup).Kill()))
		}
	}
	addresses, err := load[[]netip.Prefix](b.addressPath())
	problems = append(problems, unlessGone(err))
	for _, address := range addresses {
		problems = append(problems, floating.Drop(address))
	}
	return errors.Join(problems...)
}

func (t Target) signal() error {
	if t.Cgroup != "" {
		return cgroup.Group(t.Cgroup).Signal(unix.SIGKILL)
	}
	if t.Group <= 1 || t.groupReused() {
		return nil
	}
	return unix.Kill(-t.Group, unix.SIGKILL)
}

// groupReused reports whether a stranger now has the leader's number. While the
// group has members, nobody else can be given it.
func (t Target) groupReused() bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(t.Group) + "/stat")
	if err != nil {
		return false
	}
	const startTime = 22 - 3 // The fields after the command's name begin with the third.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	return len(fields) > startTime && fields[startTime] != strconv.FormatUint(t.Started, 10)
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}

func load[T entry | []netip.Prefix](path string) (T, error) {
	var value T
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	return value, err
}

func store[T entry | []netip.Prefix](path string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
