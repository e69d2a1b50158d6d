package systemd

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
	"rel/internal/units/host"
	"rel/internal/units/internal/conformance"
)

// asUnits, in the environment, has the suite and its agents run adopted units.
const asUnits = "REL_TEST_AS_UNITS"

var subject = conformance.Subject{Privileged: true, Open: func(stateDir, runtimeDir string) (units.Driver, error) {
	driver, err := Open(context.Background(), Config{StateDir: stateDir, RuntimeDir: runtimeDir, GracePeriod: time.Second})
	if err == nil && os.Getenv(asUnits) != "" {
		driver = unitWriter{driver}
	}
	return driver, err
}}

func TestMain(m *testing.M) {
	host.RunGuardIfAsked()
	conformance.RunHelperIfAsked(subject)
	if len(os.Args) > 1 && os.Args[1] == confineRole {
		if err := confine(); err != nil {
			log.Fatal(err)
		}
		return
	}
	os.Exit(m.Run())
}

func TestCommandsConform(t *testing.T) {
	t.Parallel()
	if testhost.RunInside(t) {
		conformance.Run(t, subject)
	}
}

func TestUnitsConform(t *testing.T) {
	t.Parallel()
	if testhost.RunInside(t, quickenReloads) {
		must(t, os.Setenv(asUnits, "1"))
		conformance.Run(t, subject)
	}
}

// quickenReloads takes away what a booted host no longer needs, but systemd
// would run or read at every reload.
func quickenReloads(h *testhost.Host) {
	h.Sh(`cd /lib/systemd; rm -r system-generators system/*.wants; rm -rf /etc/systemd/system/*.wants /run/systemd/generator*`)
}

// unitWriter turns each of the suite's commands into a unit that would restart
// itself, and has the driver adopt that.
type unitWriter struct {
	units.Driver
}

type writtenUnit struct{ units.Task }

func (w unitWriter) Attach(ctx context.Context, spec units.Spec) (units.Task, error) {
	spec, err := writeUnitFor(spec)
	if err != nil {
		return nil, err
	}
	task, err := w.Driver.Attach(ctx, spec)
	return writtenUnit{task}, err
}

func (u writtenUnit) Update(ctx context.Context, spec units.Spec) error {
	spec, err := writeUnitFor(spec)
	if err != nil {
		return err
	}
	return u.Task.Update(ctx, spec)
}

func (u writtenUnit) Release(ctx context.Context) error {
	return errors.Join(u.Stop(ctx), u.Task.Release(ctx))
}

func writeUnitFor(spec units.Spec) (units.Spec, error) {
	script := "exec"
	for _, word := range spec.Command {
		script += " '" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	spec.Unit, spec.Command = "suite-"+keyOf(spec.Name)+".service", nil
	scriptPath := "/run/" + spec.Unit + ".sh"
	unit := "[Service]\nType=exec\nRestart=always\nTimeoutStopSec=1\nExecStart=/bin/sh " + scriptPath + "\n"
	_, scriptErr := writeFile(scriptPath, []byte(script), 0o644, false)
	_, unitErr := writeFile(filepath.Join(lastingUnits, spec.Unit), []byte(unit), 0o644, false)
	return spec, errors.Join(scriptErr, unitErr)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
