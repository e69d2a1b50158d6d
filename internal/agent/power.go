package agent

import (
	"context"
	"fmt"
	"sync"
	"time"

	"rel/internal/agent/internal/command"
	"rel/internal/units"
	"rel/internal/units/host"
)

// defaultShutdownTimeout is how long a shutdown may hang before it is forced.
const defaultShutdownTimeout = 3 * time.Minute

// power switches this host: by a configured command if there is one, or else
// through systemd if that is the driver.
type power struct{ *Config }

func (p power) Reboot(ctx context.Context) error {
	return p.by(ctx, p.RebootCommand, "--reboot-command", host.Reboot)
}

func (p power) PowerOff(ctx context.Context) error {
	return p.by(ctx, p.PowerOffCommand, "--poweroff-command", host.PowerOff)
}

func (power) ShuttingDown(ctx context.Context) bool { return host.ShuttingDown(ctx) }

func (p power) by(ctx context.Context, script, flag string, throughSystemd func(context.Context, time.Duration) error) error {
	switch {
	case script != "":
		_, err := command.Run(ctx, command.Spec{Argv: []string{"/bin/sh", "-c", script}, Timeout: p.ShutdownTimeout})
		return err
	case p.Driver == SystemdDriver:
		return throughSystemd(ctx, p.ShutdownTimeout)
	}
	return fmt.Errorf("the direct driver switches no power by itself; start reld with %s", flag)
}

// stopFrozen stops the warm spares of a host that is going down. Frozen, they
// would not see the shutdown's SIGTERM, and would hold it up until its SIGKILL.
func (p power) stopFrozen(ctx context.Context, tasks map[string]units.Task) {
	var stopping sync.WaitGroup
	defer stopping.Wait()
	for name, task := range tasks {
		if task.Status().Current.Frozen {
			stopping.Go(func() {
				if !p.ShuttingDown(ctx) {
					return
				}
				if err := task.Stop(ctx); err != nil {
					p.Logger.Warn("cannot stop "+name, "error", err)
				}
			})
		}
	}
}
