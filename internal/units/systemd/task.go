package systemd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/godbus/dbus/v5"

	"rel/internal/notice"
	"rel/internal/units"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/netns"
	"rel/internal/units/internal/sdbus"
)

var errReleased = errors.New("the task has been released")

type task struct {
	d    *driver
	name string
	// adopted is the unit as the policy names it, or empty for a command.
	adopted   string
	canonical atomic.Pointer[string]
	changed   notice.Signal

	// These belong to the one call at a time that the caller makes.
	needReload bool
	// defined is what this agent last created the transient unit from.
	defined []sdbus.Setting

	// feed orders signals and snapshots. It is taken before mu.
	feed     sync.Mutex
	incoming facts
	// fedUpTo is the place of the last snapshot among the signals.
	fedUpTo dbus.Sequence

	mu sync.Mutex
	state
	// firstSight is set until the first snapshot, if no agent has seen the unit since boot.
	firstSight bool
	wasLeaving bool
	// stopping is set during Stop and Kill.
	stopping bool
}

// state is the part of a task that a view copies.
type state struct {
	facts
	record
	spec      units.Spec
	cgroup    string
	jobs      []finishedJob
	snapshots int
	heartbeat time.Duration
	released  bool
	// diskTrouble is why the unit's settings would not survive a reboot.
	diskTrouble error
	// edited is closed at the next edit.
	edited chan struct{}
}

func newTask(d *driver, name, unit string) (*task, error) {
	t := &task{d: d, name: name, changed: notice.New()}
	r, found, err := readRecord(t.file(recordFile))
	if t.firstSight = !found; t.firstSight && err == nil {
		r, found, err = readRecord(t.standingFile())
	}
	if err != nil {
		return nil, err
	}
	if !found {
		r.standing = standing{Version: recordVersion, Name: name, Unit: unit}
	}
	t.record, t.adopted, t.edited = r, r.Unit, make(chan struct{})
	if unit = r.Unit; unit == "" {
		unit = commandPrefix + keyOf(name) + ".service"
	}
	t.canonical.Store(&unit)
	return t, nil
}

func (t *task) unit() string          { return *t.canonical.Load() }
func (t *task) path() dbus.ObjectPath { return sdbus.UnitPath(t.unit()) }

func (t *task) serviceText(ctx context.Context, name string) (string, error) {
	return property[string](ctx, t.d.link, t.path(), sdbus.Service, name)
}

func (t *task) view() state {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.state
}

// edit changes the state, and wakes whoever waits on it.
func (t *task) edit(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	current, latest := t.Current, t.Latest
	change()
	close(t.edited)
	t.edited = make(chan struct{})
	if t.Current != current || t.Latest != latest {
		t.changed.Raise()
	}
}

// remember is edit for what the next agent must know.
func (t *task) remember(change func()) {
	t.edit(func() {
		change()
		t.save()
	})
}

func (t *task) await(ctx context.Context, holds func(state) bool) (state, error) {
	for {
		v := t.view()
		if holds(v) {
			return v, nil
		}
		select {
		case <-v.edited:
		case <-t.d.link.life.Done():
			return v, errClosed
		case <-ctx.Done():
			return v, fmt.Errorf("%s is still %s (%s): %w", t.unit(), v.ActiveState, v.SubState, ctx.Err())
		}
	}
}

// jobResult is empty while the job has not finished.
func (s *state) jobResult(job dbus.ObjectPath) string {
	if i := slices.IndexFunc(s.jobs, func(j finishedJob) bool { return j.path == job }); i >= 0 {
		return s.jobs[i].result
	}
	return ""
}

func (t *task) Changed() <-chan struct{} { return t.changed }

func (t *task) Status() units.Status {
	status := t.view().Status
	status.Ended = slices.Clone(status.Ended)
	return status
}

func (t *task) Update(ctx context.Context, spec units.Spec) error {
	spec, err := checkSpec(spec)
	if err == nil && (spec.Name != t.name || spec.Unit != t.adopted) {
		err = errors.New("its name and unit cannot change; release it and attach it anew")
	}
	if err == nil {
		err = t.update(ctx, spec)
	}
	if err != nil {
		return fmt.Errorf("cannot update %s: %w", t.name, err)
	}
	return nil
}

func (t *task) update(ctx context.Context, spec units.Spec) error {
	v := t.view()
	if v.released {
		return errReleased
	}
	if v.spec.Name == "" {
		// An earlier agent may have died between writing a drop-in and the reload.
		t.needReload = v.LoadState == "loaded" && v.NeedDaemonReload
		t.shutGate()
	}
	var err error
	switch {
	case spec.Exclusive && v.cgroup != "":
		err = t.d.lease.Watch(ctx, t.name, guard.Target{Cgroup: v.cgroup})
	case v.Exclusive:
		err = t.d.lease.Forget(ctx, t.name)
	}
	if err != nil {
		return err
	}
	t.remember(func() { t.spec, t.Exclusive = spec, spec.Exclusive })
	if t.adopted != "" && spec.Network.IsValid() && !netns.Exists(t.file(linkedNamespace)) {
		// A restart by hand needs the namespace too. Start reports what is wrong.
		_ = t.prepareNamespace(t.view())
	}
	return t.configure(ctx)
}

func (t *task) Hold(ctx context.Context, held bool) error {
	t.remember(func() { t.Held = held })
	if err := t.configure(ctx); err != nil {
		return fmt.Errorf("cannot hold or free %s: %w", t.name, err)
	}
	return nil
}

// LastHeartbeat reads systemd's watchdog timestamp, which is also set when the
// service has started.
func (t *task) LastHeartbeat(ctx context.Context) (time.Duration, error) {
	v := t.view()
	if v.Current.ID == "" {
		return 0, nil
	}
	stamp, err := property[uint64](ctx, t.d.link, t.path(), sdbus.Service, "WatchdogTimestampMonotonic")
	genuine := stamp > v.ActiveEnterTimestampMonotonic
	if err == nil && stamp != 0 && !v.Current.Ready {
		var now string
		now, err = property[string](ctx, t.d.link, t.path(), sdbus.Unit, "SubState")
		genuine = now == "start"
	}
	if err != nil {
		return 0, fmt.Errorf("cannot read the heartbeat of %s: %w", t.name, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if genuine && t.Current.ID == v.Current.ID {
		t.heartbeat = max(t.heartbeat, time.Duration(stamp)*time.Microsecond)
	}
	return t.heartbeat, nil
}

func (t *task) Warnings() []string {
	v := t.view()
	var warnings []string
	if v.spec.MemoryBytes > 0 && !t.d.cgroups.controls(memory) {
		warnings = append(warnings, memory.missing())
	}
	if v.spec.CPUPercent > 0 && !t.d.cgroups.controls(cpu) {
		warnings = append(warnings, cpu.missing())
	}
	if v.diskTrouble != nil {
		warnings = append(warnings, fmt.Sprintf("its settings will not survive a reboot: %v; make room on that disk", v.diskTrouble))
	}
	if t.adopted == "" || v.LoadState != "loaded" {
		return warnings
	}
	if v.spec.Notify && !canNotify(v.Type) {
		warnings = append(warnings, fmt.Sprintf("NOTIFY has no effect, because %s has Type=%s; systemd says when it is ready", t.unit(), v.Type))
	}
	if v.processless() || v.SubState == "exited" {
		warnings = append(warnings, fmt.Sprintf("%s has no main process, so a crash goes unnoticed; name the unit that runs the daemon, or add a PROBE", t.unit()))
	}
	return warnings
}
