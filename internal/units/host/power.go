package host

import (
	"context"
	"errors"
	"fmt"
	"time"

	"rel/internal/units/internal/sdbus"
)

// Reboot has systemd shut the host down and start it again, and returns once
// that has begun. If units are still stopping after forceAfter, systemd syncs
// the disks and reboots at once, whether or not the caller is still there.
func Reboot(ctx context.Context, forceAfter time.Duration) error {
	if err := shutDown(ctx, "reboot", forceAfter); err != nil {
		return fmt.Errorf("cannot reboot: %w", err)
	}
	return nil
}

// PowerOff is like Reboot, but leaves the host off.
func PowerOff(ctx context.Context, forceAfter time.Duration) error {
	if err := shutDown(ctx, "poweroff", forceAfter); err != nil {
		return fmt.Errorf("cannot power off: %w", err)
	}
	return nil
}

// ShuttingDown reports whether systemd is taking the host down.
func ShuttingDown(ctx context.Context) bool {
	conn, err := sdbus.Dial(ctx, nil)
	if err != nil {
		return false
	}
	defer conn.Close()
	state, _ := sdbus.Get[string](ctx, conn, sdbus.ManagerPath, sdbus.Manager, "SystemState")
	return state == "stopping"
}

func shutDown(ctx context.Context, verb string, forceAfter time.Duration) error {
	if forceAfter < time.Second {
		return fmt.Errorf("%v is too short a time for services to stop; allow a second or more", forceAfter)
	}
	conn, err := sdbus.Dial(ctx, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	// The fallback is a job that never finishes and that shutdown leaves alone.
	// It comes first, because the shutdown may stop this process at any moment.
	fallback := sdbus.Transient{Name: "rel-force-" + verb + ".service", Settings: []sdbus.Setting{
		sdbus.Set("Description", "ReL: force the "+verb+" if it hangs"),
		sdbus.Set("Type", "oneshot"),
		sdbus.Set("DefaultDependencies", false),
		sdbus.Set("CollectMode", "inactive-or-failed"),
		sdbus.ExecStart("sleep", "infinity"),
		sdbus.Microseconds("JobRunningTimeoutUSec", forceAfter),
		sdbus.Set("JobTimeoutAction", verb+"-immediate"),
	}}
	_, err = conn.StartTransient(ctx, fallback)
	armedEarlier := sdbus.Is(err, sdbus.UnitExists)
	if err != nil && !armedEarlier {
		return err
	}
	// From here on, giving up would leave a forced shutdown without an orderly one.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), forceAfter)
	defer cancel()
	err = conn.Manage(ctx, "StartUnit", verb+".target", "replace-irreversibly").Err
	if err != nil && !armedEarlier {
		return errors.Join(err, conn.Manage(ctx, "StopUnit", fallback.Name, "replace").Err)
	}
	return err
}
