package systemd

import (
	"context"
	"crypto/rand"
	"strings"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/sdbus"
)

const guardPrefix = "rel-guard-"

// launchGuard runs the guard as a unit of its own. If it dies or freezes,
// systemd runs a second unit that kills the exclusive tasks. BindsTo would only
// stop them, with a grace period.
func (d *driver) launchGuard(ctx context.Context, commands guard.Commands) error {
	return d.link.do(ctx, func(conn sdbus.Conn) error {
		// A name of its own, since the last guard may still be on its way out.
		name := guardPrefix + strings.ToLower(rand.Text()[:8])
		onFailure := guardUnit(name+"-failed.service", "ReL: kill exclusive tasks, as their guard has failed", commands.OnFailure)
		_, err := conn.StartTransient(ctx, guardUnit(name+".service", "ReL: lease guard", commands.Guard,
			sdbus.Microseconds("WatchdogUSec", guard.Silence),
			sdbus.Set("NotifyAccess", "main"),
			sdbus.Set("WatchdogSignal", int32(unix.SIGKILL)),
			sdbus.Set("OnFailure", []string{onFailure.Name}),
		), onFailure)
		return err
	})
}

func guardUnit(name, description string, argv []string, more ...sdbus.Setting) sdbus.Transient {
	return sdbus.Transient{Name: name, Settings: append(more,
		sdbus.Set("Description", description),
		sdbus.ExecStart(argv...),
		// A shutdown must not stop the guard before the tasks.
		sdbus.Set("DefaultDependencies", false),
		sdbus.Set("IgnoreOnIsolate", true),
		sdbus.Set("CollectMode", "inactive-or-failed"),
	)}
}
