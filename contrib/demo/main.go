// Command demo shows ReL recovering a real service, with neither root nor
// systemd. Run it from the checkout: go run ./contrib/demo.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
)

func main() {
	bin := flag.String("bin", "", "use the reld and relctl in `DIR`, instead of building them")
	address := flag.String("serve", "", "be the demo's service, on `ADDRESS`")
	flag.Parse()
	var err error
	switch {
	case flag.NArg() > 0:
		flag.Usage()
		os.Exit(2)
	case *address != "":
		err = serve(*address, os.Getenv("ROLE"))
	default:
		err = run(*bin)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(bin string) (err error) {
	// The signals stay caught to the end, so that a second Ctrl-C cannot cut the cleaning short.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	s, err := newStage(bin)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.cleanUp()) }()
	if err = s.play(ctx); ctx.Err() != nil || endedByCtrlC(err) {
		return errors.New("interrupted")
	}
	if err != nil {
		return fmt.Errorf("%w\nThe agent's log:\n%s", err, s.agentLog())
	}
	return nil
}

// Ctrl-C reaches a running relctl too, which may be dead before the demo has handled its own signal.
func endedByCtrlC(err error) bool {
	exit, exited := errors.AsType[*exec.ExitError](err)
	if !exited {
		return false
	}
	status, _ := exit.Sys().(syscall.WaitStatus)
	return status.Signal() == syscall.SIGINT
}
