// Package agent is reld: it watches and recovers the tasks of one host, and
// takes that host's part in the cluster.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/appsock"
	"rel/internal/agent/internal/doctor"
	"rel/internal/agent/internal/metrics"
	"rel/internal/agent/internal/remote"
	"rel/internal/agent/internal/server"
	"rel/internal/supervisor/backbone"
	"rel/internal/units"
	"rel/internal/units/host"
)

// Config holds reld's settings. The directories and the socket are required.
type Config struct {
	PolicyDir string
	StateDir  string
	Socket    string
	// Node is the host name if empty.
	Node    string
	Driver  DriverKind
	Version string
	// Logger must never wait for its output.
	Logger *slog.Logger

	// RebootCommand and PowerOffCommand are shell commands, without which the
	// direct driver does neither.
	RebootCommand   string
	PowerOffCommand string
	// ShutdownTimeout is how long a reboot or a power-off may take; 3 minutes if zero.
	ShutdownTimeout time.Duration
	// Watchdog is the path of a hardware watchdog to arm while an exclusive task runs here.
	Watchdog string
	// Port replaces the default in a cluster that this host starts.
	Port         uint16
	SlowElection bool
	// Metrics is the TCP address at which Prometheus is answered, if any.
	Metrics MetricsAddress

	// WallClock is time.Now if nil. It only labels events.
	WallClock func() time.Time
	// Reload has the policy directory read whenever it receives.
	Reload <-chan struct{}
}

// agent holds what outlasts a change of log.
type agent struct {
	Config
	boot   string
	log    *backbone.Backbone
	outbox *backbone.Outbox
	driver units.Driver
	power  power
	server *server.Server
	// orphans are the tasks that were attached under the last log.
	orphans map[string]units.Task
}

// RunHelperIfAsked must come first in main. The agent starts its helper
// processes by running the program again, and there this does not return.
func RunHelperIfAsked() { host.RunGuardIfAsked() }

// Run works until ctx ends, and then leaves the tasks running for the next agent.
func Run(ctx context.Context, config Config) error {
	a := &agent{Config: config}
	if err := a.complete(); err != nil {
		return err
	}
	// What is opened here must keep working while the agent takes its leave.
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	defer workers.Wait()
	defer end()

	var err error
	if a.log, err = a.openLog(life); err != nil {
		return err
	}
	defer a.log.Close()
	if a.outbox, err = backbone.OpenOutbox(filepath.Join(a.StateDir, "outbox")); err != nil {
		return err
	}
	if err := os.MkdirAll(a.runtimeDir(), 0o755); err != nil {
		return fmt.Errorf("cannot make the socket's directory: %w; run as root, or give another --socket", err)
	}
	listener, err := server.Listen(a.Socket)
	if err != nil {
		return err
	}
	defer listener.Close()
	if a.driver, err = a.openDriver(ctx); err != nil {
		return err
	}
	defer a.driver.Close()
	a.power = power{&a.Config}
	a.server = &server.Server{Log: a.log, Driver: a.driver, Socket: a.Socket, Logger: a.Logger}
	a.server.Setup = doctor.Setup{PolicyDir: a.PolicyDir, StateDir: a.StateDir, Driver: a.Driver, Watchdog: a.Watchdog}
	defer remote.TellTime(a.log, a.WallClock)()
	workers.Go(func() {
		if err := a.server.Serve(life, listener); err != nil && ctx.Err() == nil {
			a.Logger.Error(err.Error())
		}
	})
	if a.Metrics != "" {
		workers.Go(func() { metrics.Serve(life, string(a.Metrics), control.NewClient(a.Socket), a.Logger) })
	}

	for changed := false; ; changed = true {
		applications, err := appsock.Listen(control.AppSocket(a.Socket))
		if err != nil {
			return err
		}
		err = a.follow(ctx, life, applications, changed)
		applications.Close()
		if !errors.Is(err, backbone.ErrNewLineage) {
			return err
		}
		a.Logger.Info("this host now follows another log")
	}
}

func (a *agent) openLog(ctx context.Context) (*backbone.Backbone, error) {
	if err := os.MkdirAll(a.StateDir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the state directory: %w; run as root, or give another --state-dir", err)
	}
	return backbone.Open(ctx, backbone.Config{
		Dir: filepath.Join(a.StateDir, "backbone"), Node: a.Node, Logger: a.Logger, Port: a.Port, SlowElection: a.SlowElection,
	})
}

// Release gives every unit back to systemd, and stops every command. The agent must not be running.
func Release(ctx context.Context, config Config) error {
	a := &agent{Config: config}
	if err := a.complete(); err != nil {
		return err
	}
	if server.Answers(a.Socket) {
		return errors.New("cannot release the tasks while the agent runs; stop it first")
	}
	return a.releaseAll(ctx)
}
