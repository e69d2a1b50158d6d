// Command reld is ReL's agent. See reld(8).
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"rel/internal/agent"
	"rel/internal/agent/control"
)

var version = "dev"

type options struct {
	agent.Config
	release, showVersion, debug bool
}

func main() {
	agent.RunHelperIfAsked()
	o, err := parse(os.Args[1:], os.Stdout)
	switch {
	case errors.Is(err, flag.ErrHelp):
	case err != nil:
		fmt.Fprintf(os.Stderr, "reld: %v; see reld --help\n", err)
		os.Exit(2)
	case o.showVersion:
		fmt.Println("reld", version)
	default:
		var finishLog func()
		o.Logger, finishLog = newLogger(os.Stderr, os.Getenv("JOURNAL_STREAM") != "", o.debug)
		if err := run(o); err != nil {
			o.Logger.Error(err.Error())
			finishLog()
			os.Exit(1)
		}
		finishLog()
	}
}

func parse(args []string, help io.Writer) (options, error) {
	o := options{Config: agent.Config{Version: version, Driver: agent.AutoDriver}}
	flags := flag.NewFlagSet("reld", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.StringVar(&o.PolicyDir, "policy-dir", control.DefaultPolicyDir, "read the policy from `DIR`")
	flags.StringVar(&o.StateDir, "state-dir", control.DefaultStateDir, "keep the log in `DIR`")
	flags.StringVar(&o.Socket, "socket", control.DefaultSocket, "answer relctl on `PATH`")
	flags.StringVar(&o.Node, "node", "", "be the node `NAME` (default the host name)")
	flags.Func("driver", "run tasks by `DRIVER`: auto, systemd or direct (default auto)", func(text string) error {
		if o.Driver = agent.DriverKind(text); o.Driver != agent.AutoDriver && o.Driver != agent.SystemdDriver && o.Driver != agent.DirectDriver {
			return errors.New("it is auto, systemd or direct")
		}
		return nil
	})
	flags.StringVar(&o.RebootCommand, "reboot-command", "", "reboot this host with the shell `COMMAND`")
	flags.StringVar(&o.PowerOffCommand, "poweroff-command", "", "power this host off with the shell `COMMAND`")
	flags.Func("shutdown-timeout", "force a reboot or a power-off that has hung for `DURATION` (default 3m)", func(text string) (err error) {
		if o.ShutdownTimeout, err = time.ParseDuration(text); err != nil || o.ShutdownTimeout < time.Second {
			return errors.New("it is a second or more, written like 90s or 5m")
		}
		return nil
	})
	flags.StringVar(&o.Watchdog, "watchdog", "", "arm the hardware watchdog `DEVICE` while an exclusive task runs here")
	flags.Func("port", "use TCP ports `N` and N+1 in a cluster that this host starts (default 7422)", func(text string) error {
		port, err := strconv.ParseUint(text, 10, 16)
		if o.Port = uint16(port); err != nil || port == 0 || port == 65535 {
			return errors.New("it is a number from 1 to 65534")
		}
		return nil
	})
	flags.Func("metrics", "serve Prometheus at /metrics on `ADDRESS`, such as 127.0.0.1:7424", o.Metrics.Set)
	flags.BoolVar(&o.SlowElection, "slow-election", false, "keep nats-server's own election time-out of 4 to 9 s")
	flags.BoolVar(&o.debug, "debug", false, "log details")
	flags.BoolVar(&o.release, "release", false, "give all units back to systemd, stop all commands, and exit")
	flags.BoolVar(&o.showVersion, "version", false, "print the version, and exit")
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		fmt.Fprint(help, "Usage: reld [OPTION]...\nWatch this host's tasks, and recover them as the policy says.\n\n")
		flags.VisitAll(func(f *flag.Flag) {
			name, usage := flag.UnquoteUsage(f)
			if f.DefValue != "" && f.DefValue != "false" {
				usage += " (default " + f.DefValue + ")"
			}
			fmt.Fprintf(help, "  --%s %s\n      %s\n", f.Name, name, usage)
		})
	} else if err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("%q is no option", flags.Arg(0))
	}
	return o, err
}

func run(o options) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	if o.release {
		return agent.Release(ctx, o.Config)
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// A journal that has gone must not take the agent with it.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	reloads := make(chan struct{})
	go func() {
		for range hangups {
			reloads <- struct{}{}
		}
	}()
	o.Reload = reloads
	return agent.Run(ctx, o.Config)
}
