package direct

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/proc"
)

func (t *task) Start(ctx context.Context, options units.StartOptions) (id units.InstanceID, err error) {
	var leftovers []members
	err = t.locked("start", func() error {
		if leftovers = t.everything(); !t.Last.Live {
			return nil
		}
		if t.Last.Exclusive && t.driver.lease.Held() == 0 {
			return units.ErrNoLease
		}
		id = t.Last.ID
		if t.Last.Stopping { // It has outlived a Stop that was given up.
			t.Last.Stopping = false
			t.commit(durable)
		}
		return nil
	})
	if err != nil || id != "" {
		return id, err
	}
	if err := kill(ctx, leftovers); err != nil {
		return "", t.failure("start", fmt.Errorf("processes of its last instance are still there: %w", err))
	}
	err = t.locked("start", func() error {
		if err := t.start(ctx, options); err != nil {
			return err
		}
		id = t.Last.ID
		return nil
	})
	return id, err
}

func (t *task) start(ctx context.Context, options units.StartOptions) error {
	next := instance{ID: newInstanceID(), Boot: t.driver.boot, Live: true, Cgroup: t.cgroup(), Exclusive: t.spec.Exclusive, Ready: !t.spec.Notify}
	if err := t.listen(); err != nil {
		return err
	}
	t.receive(backlog) // What the last instance said must not count for this one.
	command, err := newCommand(ctx, t.spec, options, next.ID, t.Socket)
	if err != nil {
		return err
	}
	if next.Network, command.Namespace, err = t.prepareNetwork(options); err != nil {
		return err
	}
	if command.Output, err = t.log.Writer(); err != nil {
		return err
	}
	defer command.Output.Close()
	t.log.Begin(string(next.ID))
	if user := command.Credential; user != nil {
		_ = command.Output.Chown(int(user.Uid), -1) // It lets the task open /dev/stdout.
	}
	if next.Cgroup != "" {
		if command.Cgroup, err = t.driver.tree.Create(next.Cgroup); err == nil {
			defer unix.Close(command.Cgroup)
			err = t.limit(next.Cgroup)
		}
		if err != nil && next.Exclusive && t.driver.lease.Held() == 0 {
			return units.ErrNoLease // The guard has removed the cgroup.
		} else if err != nil {
			return err
		}
	}
	if err := t.admit(ctx, next); err != nil {
		return err
	}
	main, err := proc.Spawn(ctx, command)
	if err != nil && next.Exclusive && t.driver.lease.Lapsed(t.name) {
		return units.ErrNoLease
	} else if err != nil {
		return err
	}
	next.Leader, next.Main = main.Identity, main.Identity
	t.Last, t.members, t.ended, t.heartbeat, t.adoptedUnready = next, next.members(), make(chan struct{}), 0, false
	t.child = main
	t.watch(main)
	t.commit(durable)
	return t.keepGuarded(ctx)
}

func newInstanceID() units.InstanceID {
	var id [16]byte
	_, _ = rand.Read(id[:]) // It never fails.
	return units.InstanceID(fmt.Sprintf("%x", id))
}

// enableLimits readies the controllers for a spec, and warns of those it cannot.
func (d *driver) enableLimits(spec units.Spec) (warnings []string) {
	enable := func(attribute string, controller cgroup.Controller) {
		err := errors.New("no cgroup is writable; run the agent as root, or in a delegated cgroup v2")
		if d.tree != nil {
			err = d.tree.Enable(controller)
		}
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("%s has no effect: %v", attribute, err))
		}
	}
	if spec.MemoryBytes > 0 {
		enable("MEMORY", cgroup.Memory)
	}
	if spec.CPUPercent > 0 {
		enable("CPU", cgroup.CPU)
	}
	return warnings
}

func (t *task) limit(group cgroup.Group) error {
	t.limitWarnings = t.driver.enableLimits(t.spec)
	return group.Limit(t.spec.MemoryBytes, t.spec.CPUPercent)
}
