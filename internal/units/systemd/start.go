package systemd

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"

	"rel/internal/units"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/sdbus"
)

func (t *task) Start(ctx context.Context, options units.StartOptions) (units.InstanceID, error) {
	id, err := t.start(ctx, options)
	if err != nil {
		return "", fmt.Errorf("cannot start %s: %w", t.name, err)
	}
	return id, nil
}

func (t *task) start(ctx context.Context, options units.StartOptions) (units.InstanceID, error) {
	if err := checkEnv(options.Env); err != nil {
		return "", err
	}
	if t.view().released {
		return "", errReleased
	}
	v, err := t.await(ctx, func(v state) bool {
		return v.Current.ID == "" || v.Current.ID != v.Requested && v.Current.ID != v.StoppedOutside
	})
	if err == nil && v.Current.ID == "" {
		v, err = t.clearRemains(ctx)
	}
	if err != nil || v.Current.ID != "" {
		return v.Current.ID, err
	}
	if err := t.prepare(ctx, options); err != nil {
		return "", err
	}
	if v.Held || v.Exclusive {
		if err := t.openGate(); err != nil {
			return "", err
		}
		defer t.shutGate()
	}
	if !v.Exclusive {
		return t.launch(ctx, v.Latest)
	}
	if err := t.guardWith(ctx, t.d.lease.Admit); err != nil {
		return "", err
	}
	id, err := t.launch(ctx, v.Latest)
	switch {
	case err == nil:
		// The cgroup was a forecast until now.
		err = t.guardWith(ctx, t.d.lease.Watch)
	case t.d.lease.Lapsed(t.name):
		err = units.ErrNoLease
	}
	return id, err
}

func (t *task) prepare(ctx context.Context, options units.StartOptions) error {
	if t.adopted != "" && t.view().LoadState != "loaded" {
		if err := t.refresh(ctx); err != nil {
			return err
		}
		// systemd looks again for a missing file, but not at a broken one.
		v := t.view()
		t.needReload = t.needReload || v.NeedDaemonReload && (v.LoadState == "bad-setting" || v.LoadState == "error")
	}
	v := t.view()
	if v.Exclusive && v.processless() {
		return fmt.Errorf("%s has no process of its own that the end of the lease could stop; name the unit that runs the daemon", t.unit())
	}
	if v.Isolated != options.Isolated || v.Filtered {
		t.remember(func() { t.Isolated, t.Filtered = options.Isolated, false })
	}
	env := options.Env
	if t.adopted == "" {
		env = slices.Concat(environment(v.spec), env)
	}
	if _, err := writeFile(t.file(startEnvFile), encodeEnv(env), 0o600, false); err != nil {
		return err
	}
	if err := t.prepareNamespace(t.view()); err != nil {
		return err
	}
	return t.configure(ctx)
}

func (t *task) guardWith(ctx context.Context, register func(context.Context, string, guard.Target) error) error {
	dir, err := t.locate(ctx)
	if err != nil {
		return err
	}
	return register(ctx, t.name, guard.Target{Cgroup: dir, Permit: t.file(permitFile)})
}

// launch returns the invocation that follows previous.
func (t *task) launch(ctx context.Context, previous units.InstanceID) (units.InstanceID, error) {
	for {
		var job dbus.ObjectPath
		var asked state
		err := t.d.link.do(ctx, func(conn sdbus.Conn) (err error) {
			// If the last connection was lost, the request may have got through.
			if asked = t.view(); asked.Latest == previous {
				job, err = t.requestStart(ctx, conn)
			}
			return err
		})
		if err != nil {
			return "", t.explainRefusal(err)
		}
		v, err := t.await(ctx, func(v state) bool {
			return v.Latest != previous || v.jobResult(job) != "" || v.snapshots != asked.snapshots
		})
		switch result := v.jobResult(job); {
		case err != nil:
			return "", err
		case v.Latest != previous:
			return v.Latest, nil
		case result != "":
			return "", t.explainJob(result)
		}
	}
}

func (t *task) requestStart(ctx context.Context, conn sdbus.Conn) (job dbus.ObjectPath, err error) {
	v := t.view()
	// A transient unit that failed is still loaded, and starts in one round trip.
	if t.adopted != "" || reflect.DeepEqual(t.transient(v), t.defined) {
		err = conn.Manage(ctx, "StartUnit", t.unit(), "replace").Store(&job)
		if t.adopted != "" || !sdbus.Is(err, sdbus.NoSuchUnit) {
			return job, err
		}
	}
	return t.define(ctx, conn, v)
}

func (t *task) explainRefusal(err error) error {
	if errors.As(err, new(dbus.Error)) {
		// Have the next start look at the unit afresh.
		t.feed.Lock()
		t.incoming.LoadState = ""
		t.edit(func() { t.LoadState = "" })
		t.feed.Unlock()
	}
	switch {
	case sdbus.Is(err, sdbus.NoSuchUnit):
		return fmt.Errorf("%s; install it, or correct UNIT", strings.TrimSuffix(err.Error(), "."))
	case sdbus.Is(err, sdbus.UnitMasked):
		return fmt.Errorf("%s; undo that with systemctl unmask", strings.TrimSuffix(err.Error(), "."))
	}
	return err
}

// explainJob is for a start job that ended without starting anything.
func (t *task) explainJob(result string) error {
	cause := "systemd's start job ended as " + result
	switch result {
	case "done", "assert":
		cause = "a Condition or Assert of its unit is not met"
	case "dependency":
		cause = "a unit that it requires has failed"
	case "canceled":
		cause = "somebody cancelled the start"
	}
	return fmt.Errorf("%s; see systemctl status %s", cause, t.unit())
}
