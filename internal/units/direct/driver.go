// Package direct runs tasks without systemd: each in a cgroup of its own below
// the agent's or, where no cgroup is writable, in a session of its own.
package direct

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/kernel"
	"rel/internal/units/internal/logfile"
	"rel/internal/units/internal/proc"
)

const (
	defaultGracePeriod = 10 * time.Second
	defaultOutputLimit = 4 << 20
	leastOutputLimit   = 256 << 10
	treePrefix         = "rel-"
)

var errClosed = errors.New("the driver is closed")

// Config says where the driver keeps its files. Agents that differ in both
// directories do not disturb each other.
type Config struct {
	// StateDir gets the tasks' output, and a copy of their records.
	StateDir string
	// RuntimeDir should be on a memory file system, outlive the agent, and be
	// searchable by the tasks' users.
	RuntimeDir string
	Logger     *slog.Logger
	// GracePeriod is the time from SIGTERM to SIGKILL. Zero means 10 s.
	GracePeriod time.Duration
	// OutputLimit is the output kept for each task, in bytes, and at least
	// 256 KiB. Zero means 4 MiB.
	OutputLimit int64
}

type driver struct {
	Config
	boot  string
	lease *guard.Lease
	logs  *logfile.Watcher
	mount cgroup.Mount
	// tree is nil without a writable cgroup, and noTree then says why.
	tree   *cgroup.Tree
	noTree error

	// attaching makes Attach and Close take turns without holding up Owner.
	attaching sync.Mutex
	mu        sync.Mutex
	tasks     map[string]*task // by key; nil once closed
}

// Open returns the driver. It leaves alone the tasks of an earlier agent.
func Open(config Config) (units.Driver, error) {
	d, err := open(config)
	if err != nil {
		return nil, fmt.Errorf("cannot open the direct driver: %w", err)
	}
	return d, nil
}

func open(config Config) (*driver, error) {
	if config.StateDir == "" || config.RuntimeDir == "" {
		return nil, errors.New("it needs a state directory and a runtime directory")
	}
	d := &driver{Config: config, tasks: map[string]*task{}}
	d.Logger = cmp.Or(d.Logger, slog.New(slog.DiscardHandler))
	d.GracePeriod = cmp.Or(d.GracePeriod, defaultGracePeriod)
	d.OutputLimit = max(cmp.Or(d.OutputLimit, defaultOutputLimit), leastOutputLimit)
	self, err := proc.Open(os.Getpid())
	if err != nil {
		return nil, fmt.Errorf("it needs /proc and Linux 5.10 or later: %w", err)
	}
	self.Close()
	if d.boot, err = kernel.BootID(); err != nil {
		return nil, err
	}
	if err := d.makeDirectories(); err != nil {
		return nil, err
	}
	if d.lease, err = guard.Open(d.runtimePath("lease"), guard.Spawn, d.Logger); err != nil {
		return nil, err
	}
	d.tree, d.noTree = d.openTree()
	d.logs = logfile.NewWatcher()
	return d, nil
}

func (d *driver) makeDirectories() error {
	_, err := os.Stat(d.RuntimeDir)
	fresh := err != nil
	for _, dir := range []*string{&d.StateDir, &d.RuntimeDir} {
		if *dir, err = filepath.Abs(*dir); err != nil {
			return err
		}
	}
	_ = os.MkdirAll(d.StateDir, 0o700) // Tasks run without it, and their warnings say so.
	// Others may reach a notify socket whose name they know, whatever the umask.
	err = errors.Join(os.MkdirAll(d.runtimePath("notify"), 0o711), os.Chmod(d.runtimePath("notify"), 0o711), os.Chmod(d.runtimePath(""), 0o711))
	if fresh {
		err = errors.Join(err, os.Chmod(d.RuntimeDir, 0o755))
	}
	return err
}

func (d *driver) runtimePath(name string) string { return filepath.Join(d.RuntimeDir, "direct", name) }
func (d *driver) statePath(name string) string   { return filepath.Join(d.StateDir, "direct", name) }

// treeRecord lets an agent that lives in another cgroup find the tasks again.
type treeRecord struct {
	Boot     string       `json:"boot"`
	StateDir string       `json:"state_dir"`
	Root     cgroup.Group `json:"root"`
}

func (d *driver) openTree() (tree *cgroup.Tree, err error) {
	if d.mount, err = cgroup.FindMount(); err != nil {
		return nil, err
	}
	file := newRecordFile[treeRecord](d, "cgroup.json")
	defer file.flush()
	known, _ := file.load()
	if known.Boot == d.boot && known.StateDir == d.StateDir && strings.HasPrefix(filepath.Base(string(known.Root)), treePrefix) && known.Root.ID() != 0 {
		return cgroup.OpenTree(known.Root)
	}
	own, err := d.mount.GroupOf(os.Getpid())
	if err != nil {
		return nil, err
	}
	// Containers that share a cgroup may also share the directory's name.
	var dir syscall.Stat_t
	_ = syscall.Stat(d.StateDir, &dir)
	root := own.Child(treePrefix + digest(fmt.Sprint(dir.Dev, dir.Ino, d.StateDir)))
	if tree, err = cgroup.OpenTree(root); err == nil {
		file.save(treeRecord{Boot: d.boot, StateDir: d.StateDir, Root: root}, durable)
	}
	return tree, err
}

// keyOf turns a task's name into one that is safe for files and cgroups.
func keyOf(name string) string {
	readable := strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '-' {
			return r
		}
		return '_'
	}, name)
	return readable[:min(len(readable), 40)] + "-" + digest(name)
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:8])
}

func (d *driver) Attach(ctx context.Context, spec units.Spec) (units.Task, error) {
	if err := checkSpec(spec); err != nil {
		return nil, fmt.Errorf("cannot manage %s: %w", spec.Name, err)
	}
	t, err := d.attach(spec)
	if err != nil {
		return nil, fmt.Errorf("cannot manage %s: %w", spec.Name, err)
	}
	if err := t.Update(ctx, spec); err != nil {
		return nil, err
	}
	return t, nil
}

func (d *driver) attach(spec units.Spec) (*task, error) {
	d.attaching.Lock()
	defer d.attaching.Unlock()
	d.mu.Lock()
	t, closed := d.tasks[keyOf(spec.Name)], d.tasks == nil
	d.mu.Unlock()
	if closed {
		return nil, errClosed
	}
	if t != nil {
		return t, nil
	}
	t, err := adopt(d, spec)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tasks[t.key] = t
	return t, nil
}

func (d *driver) forget(t *task) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.tasks, t.key)
}

func (d *driver) attached() []*task {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.tasks))
}

func (d *driver) Owner(pid int) (string, bool) {
	if d.tree != nil {
		group, _ := d.mount.GroupOf(pid)
		if key, ok := d.tree.ChildHolding(group); ok {
			d.mu.Lock()
			defer d.mu.Unlock()
			if t := d.tasks[key]; t != nil {
				return t.name, true
			}
			return "", false
		}
	}
	for _, t := range d.attached() {
		if leader := t.view.Load().session; leader.PID != 0 {
			if related, _ := proc.Related(pid, leader); related {
				return t.name, true
			}
		}
	}
	return "", false
}

func (d *driver) Lease() units.Lease { return d.lease }

func (d *driver) Limitations() []string {
	var limitations []string
	if d.tree == nil {
		limitations = append(limitations, fmt.Sprintf("no cgroup is writable (%v), so tasks are tracked by session: "+
			"a process that leaves its session and clears its environment escapes, MEMORY and CPU have no effect, "+
			"and ISOLATE needs NETWORK; run the agent as root, or in a delegated cgroup v2", d.noTree))
	}
	if os.Geteuid() != 0 {
		limitations = append(limitations, "the agent is not root, so USER, NETWORK and ISOLATE fail; run it as root to use them")
	}
	if os.Getpid() == 1 {
		limitations = append(limitations, "the agent is process 1, so tasks die with it and their orphans stay zombies; run it under an init, as with docker run --init")
	}
	return limitations
}

func (d *driver) Close() error {
	d.attaching.Lock()
	defer d.attaching.Unlock()
	for _, t := range d.attached() {
		t.close()
	}
	d.mu.Lock()
	d.tasks = nil
	d.mu.Unlock()
	d.logs.Close()
	if d.tree != nil {
		d.tree.Close()
	}
	return d.lease.Close()
}
