package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/units"
	"rel/internal/units/direct"
	"rel/internal/units/host"
	"rel/internal/units/systemd"
)

// DriverKind is the way in which tasks are run.
type DriverKind = units.DriverKind

// The drivers. AutoDriver is systemd's where root runs the agent under systemd.
const (
	AutoDriver    DriverKind = "auto"
	SystemdDriver            = units.SystemdDriver
	DirectDriver             = units.DirectDriver
)

var nodeName = regexp.MustCompile(`^[a-z0-9_][a-z0-9._-]{0,99}$`)

// complete checks the settings, and fills in those that were left out.
func (a *agent) complete() (err error) {
	if a.Logger == nil {
		a.Logger = slog.Default()
	}
	if a.WallClock == nil {
		a.WallClock = time.Now
	}
	if a.ShutdownTimeout == 0 {
		a.ShutdownTimeout = defaultShutdownTimeout
	}
	if a.Node == "" {
		if a.Node, err = os.Hostname(); err != nil {
			return fmt.Errorf("cannot read the host name: %w; give --node", err)
		}
	}
	if a.Node = strings.ToLower(a.Node); !nodeName.MatchString(a.Node) {
		return fmt.Errorf("%q cannot name a node; give --node with up to 100 letters, digits, dots, hyphens and underscores", a.Node)
	}
	// Tasks are told these paths, and run in other directories.
	for _, path := range []*string{&a.PolicyDir, &a.StateDir, &a.Socket} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	if a.Driver == "" || a.Driver == AutoDriver {
		if a.Driver = DirectDriver; systemd.Available() && os.Geteuid() == 0 {
			a.Driver = SystemdDriver
		}
	}
	a.boot, err = host.BootID()
	return err
}

func (a *agent) runtimeDir() string { return filepath.Dir(control.AppSocket(a.Socket)) }

func (a *agent) systemdConfig() systemd.Config {
	return systemd.Config{StateDir: a.StateDir, RuntimeDir: a.runtimeDir(), Logger: a.Logger}
}

func (a *agent) directConfig() direct.Config {
	return direct.Config{StateDir: a.StateDir, RuntimeDir: a.runtimeDir(), Logger: a.Logger}
}

func (a *agent) openDriver(ctx context.Context) (units.Driver, error) {
	switch a.Driver {
	case SystemdDriver:
		if !systemd.Available() {
			return nil, errors.New("systemd does not run this host; use --driver direct")
		}
		return systemd.Open(ctx, a.systemdConfig())
	case DirectDriver:
		return direct.Open(a.directConfig())
	default:
		return nil, fmt.Errorf("there is no driver %q; use auto, systemd or direct", a.Driver)
	}
}

// releaseAll also covers the direct driver's tasks under systemd, as an
// operator may have changed from one driver to the other.
func (a *agent) releaseAll(ctx context.Context) error {
	err := direct.ReleaseAll(ctx, a.directConfig())
	if a.Driver == SystemdDriver {
		err = errors.Join(err, systemd.ReleaseAll(ctx, a.systemdConfig()))
	}
	return err
}
