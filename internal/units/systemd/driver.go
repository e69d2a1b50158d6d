// Package systemd runs tasks as systemd services.
//
// A UNIT is an existing service, steered by a drop-in; a COMMAND is a transient
// one. An instance is one of systemd's invocations. What the driver knows comes
// from systemd's signals, and from a snapshot whenever some may have been missed.
package systemd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/godbus/dbus/v5"

	"rel/internal/units"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/sdbus"
)

const defaultGrace = 10 * time.Second

// Config says where the driver keeps its files.
type Config struct {
	// StateDir holds what outlives a reboot. Tasks restart even if it is full.
	StateDir string
	// RuntimeDir must outlive the agent and be empty after a reboot, like a
	// directory in /run.
	RuntimeDir string
	// GracePeriod is how long a command has to stop, by default 10 s. A unit has its own.
	GracePeriod time.Duration
	Logger      *slog.Logger
}

type driver struct {
	config   Config
	log      *slog.Logger
	link     *link
	reloader *reloader
	lease    *guard.Lease
	cgroups  hierarchy
	// snapshots limits how many are asked for at once, so that signals get through.
	snapshots chan struct{}

	mu     sync.Mutex
	byName map[string]*task
	byPath map[dbus.ObjectPath]*task
}

// Available reports whether systemd runs this host.
func Available() bool {
	info, err := os.Stat("/run/systemd/system")
	return err == nil && info.IsDir()
}

// Open connects to systemd. The context bounds only the opening.
func Open(ctx context.Context, config Config) (units.Driver, error) {
	d, err := open(ctx, config)
	if err != nil {
		return nil, err
	}
	return d, nil
}

func open(ctx context.Context, config Config) (*driver, error) {
	config, err := config.complete()
	if err != nil {
		return nil, err
	}
	d := &driver{
		config: config, log: config.Logger, snapshots: make(chan struct{}, 8),
		byName: map[string]*task{}, byPath: map[dbus.ObjectPath]*task{},
	}
	if d.link, err = openLink(ctx, d, d.log); err != nil {
		return nil, err
	}
	d.reloader = &reloader{link: d.link}
	root, err := property[string](ctx, d.link, sdbus.ManagerPath, sdbus.Manager, "ControlGroup")
	if err == nil {
		d.cgroups = findHierarchy(root)
		d.lease, err = guard.Open(filepath.Join(config.RuntimeDir, "lease"), d.launchGuard, d.log)
	}
	if err != nil {
		d.link.close()
		return nil, err
	}
	return d, nil
}

func (c Config) complete() (Config, error) {
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	if c.GracePeriod <= 0 {
		c.GracePeriod = defaultGrace
	}
	for _, dir := range []*string{&c.StateDir, &c.RuntimeDir} {
		if *dir == "" {
			return c, errors.New("the systemd driver needs a state and a runtime directory")
		}
		absolute, err := filepath.Abs(*dir)
		if err = errors.Join(err, checkPath(absolute)); err != nil {
			return c, err
		}
		*dir = absolute
	}
	return c, os.MkdirAll(c.RuntimeDir, 0o755)
}

func (d *driver) Attach(ctx context.Context, spec units.Spec) (units.Task, error) {
	d.reloader.attaching.Add(1)
	defer d.reloader.attaching.Add(-1)
	t, err := d.attach(ctx, spec)
	if err != nil {
		return nil, fmt.Errorf("cannot manage %s: %w", spec.Name, err)
	}
	return t, nil
}

func (d *driver) attach(ctx context.Context, spec units.Spec) (*task, error) {
	spec, err := checkSpec(spec)
	if err != nil {
		return nil, err
	}
	t, err := d.track(ctx, spec.Name, spec.Unit)
	if err == nil && t.adopted != spec.Unit {
		// The name was last used for another unit.
		if err = t.Release(ctx); err == nil {
			t, err = d.track(ctx, spec.Name, spec.Unit)
		}
	}
	if err != nil {
		return nil, err
	}
	return t, t.update(ctx, spec)
}

// track returns the task of that name, following the unit that its record
// names, or else the given one. It changes nothing in systemd.
func (d *driver) track(ctx context.Context, name, unit string) (*task, error) {
	d.mu.Lock()
	t, known := d.byName[name]
	d.mu.Unlock()
	if known {
		return t, nil
	}
	t, err := newTask(d, name, unit)
	if err != nil {
		return nil, err
	}
	if err := t.refresh(ctx); err != nil {
		d.forget(t)
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.byName[name] = t
	return t, nil
}

// route sends a unit's signals to a task.
func (d *driver) route(t *task, unit string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	path := sdbus.UnitPath(unit)
	if other := d.byPath[path]; other != nil && other != t {
		return fmt.Errorf("%s already belongs to task %s; give each task a unit of its own", unit, other.name)
	}
	if former := sdbus.UnitPath(t.unit()); d.byPath[former] == t {
		delete(d.byPath, former)
	}
	d.byPath[path] = t
	t.canonical.Store(&unit)
	return nil
}

func (d *driver) forget(t *task) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.byName[t.name] == t {
		delete(d.byName, t.name)
	}
	if path := sdbus.UnitPath(t.unit()); d.byPath[path] == t {
		delete(d.byPath, path)
	}
}

func (d *driver) taskAt(path dbus.ObjectPath) *task {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.byPath[path]
}

func (d *driver) tasks() []*task {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Values(d.byPath))
}

func (d *driver) Owner(pid int) (string, bool) {
	if t := d.taskAt(sdbus.UnitPath(d.cgroups.unitOf(pid))); t != nil {
		return t.name, true
	}
	return "", false
}

func (d *driver) Lease() units.Lease { return d.lease }

func (d *driver) Limitations() []string {
	var limitations []string
	if d.cgroups.mount == "" {
		limitations = append(limitations, errNoCgroup2.Error())
	}
	for _, limit := range []resource{memory, cpu} {
		if !d.cgroups.controls(limit) {
			limitations = append(limitations, limit.missing())
		}
	}
	return limitations
}

func (d *driver) Close() error {
	d.link.close()
	return d.lease.Close()
}
