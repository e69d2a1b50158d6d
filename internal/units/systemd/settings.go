package systemd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"rel/internal/units"
)

// A drop-in goes to the volatile directory, which systemd prefers, only while
// the lasting one cannot be written.
const (
	lastingUnits  = "/etc/systemd/system"
	volatileUnits = "/run/systemd/system.control"
)

// The files in a unit's drop-in directory. Drop-ins apply in name order.
const (
	dropInFile = "zz-rel.conf"
	envFile    = "zz-rel.env"
	// gateFile must exist for the unit to start. It is a link to the root
	// directory or, while the unit is held, to permitFile. Changing a link needs
	// neither a reload nor free space.
	gateFile = "zz-rel.gate"
)

// More files in a task's runtime directory.
const (
	// permitFile exists only during Start.
	permitFile   = "permit"
	startEnvFile = "start.env"
)

// neverFires makes systemd record heartbeats without ever acting on their absence.
const neverFires = 100 * 365 * 24 * time.Hour

// configure brings the files that steer the unit up to date.
func (t *task) configure(ctx context.Context) error {
	v := t.view()
	if v.released {
		return errReleased
	}
	if t.adopted == "" {
		return writeSymlink(t.file(gateFile), t.gateTarget(v), false)
	}
	changed, trouble := t.writeDropIn(v, lastingUnits)
	t.needReload = t.needReload || changed
	var err error
	if trouble == nil {
		err = t.d.removeDropIns(ctx, dropInDir(volatileUnits, t.adopted))
	} else {
		changed, err = t.writeDropIn(v, volatileUnits)
		t.needReload = t.needReload || changed
	}
	if err != nil {
		return errors.Join(trouble, err)
	}
	if err := t.saveStanding(v.standing); trouble == nil {
		trouble = err
	}
	t.edit(func() { t.diskTrouble = trouble })
	if t.needReload {
		err = t.d.reloader.reload(ctx)
		t.needReload = err != nil
	}
	return err
}

func (t *task) gateTarget(v state) string {
	if v.Held || v.Exclusive {
		return t.file(permitFile)
	}
	return "/"
}

// openGate links the permit to this process, so that it is void if that dies.
func (t *task) openGate() error {
	return writeSymlink(t.file(permitFile), "/proc/"+strconv.Itoa(os.Getpid()), false)
}

func (t *task) shutGate() {
	if _, err := removeFile(t.file(permitFile)); err != nil {
		t.d.log.Error("cannot keep a task from being started by hand", "task", t.name, "error", err)
	}
}

func dropInDir(base, unit string) string { return filepath.Join(base, unit+".d") }

// writeDropIn reports whether systemd must reload to see the change.
func (t *task) writeDropIn(v state, base string) (changed bool, err error) {
	dir, durable := dropInDir(base, t.adopted), base == lastingUnits
	if err := writeSymlink(filepath.Join(dir, gateFile), t.gateTarget(v), durable); err != nil {
		return false, err
	}
	if env := environment(v.spec); len(env) > 0 {
		_, err = writeFile(filepath.Join(dir, envFile), encodeEnv(env), 0o600, durable)
	} else {
		_, err = removeFile(filepath.Join(dir, envFile))
	}
	if err != nil {
		return false, err
	}
	return writeFile(filepath.Join(dir, dropInFile), t.dropIn(v, dir), 0o644, durable)
}

// removeDropIns reloads only if it finds any.
func (d *driver) removeDropIns(ctx context.Context, dirs ...string) error {
	var found []string
	for _, dir := range dirs {
		removed, err := removeFile(filepath.Join(dir, dropInFile))
		if err != nil {
			return err
		}
		if _, err := os.Lstat(filepath.Join(dir, gateFile)); removed || err == nil {
			found = append(found, dir)
		}
	}
	if len(found) == 0 {
		return nil
	}
	// Until the reload, the unit cannot start without its gate.
	if err := d.reloader.reload(ctx); err != nil {
		return err
	}
	var problems []error
	for _, dir := range found {
		_, envErr := removeFile(filepath.Join(dir, envFile))
		_, gateErr := removeFile(filepath.Join(dir, gateFile))
		problems = append(problems, envErr, gateErr)
		_ = os.Remove(dir) // It stays if it has other drop-ins.
	}
	return errors.Join(problems...)
}

func escapeSpecifiers(text string) string { return strings.ReplaceAll(text, "%", "%%") }

func (t *task) dropIn(v state, dir string) []byte {
	var text strings.Builder
	text.WriteString("# ReL manages this unit. It rewrites this file, and removes it when it lets go.\n[Unit]\n")
	set := func(name, value string) { text.WriteString(name + "=" + escapeSpecifiers(value) + "\n") }
	spec, namespace := v.spec, t.namespace(v)
	set("StartLimitIntervalSec", "0")
	set("ConditionPathExists", filepath.Join(dir, gateFile))
	if namespace != "" {
		// After a reboot the unit waits for ReL to make the namespace.
		set("ConditionPathExists", namespace)
	}
	text.WriteString("[Service]\n")
	set("Restart", "no")
	set("RestartForceExitStatus", "")
	// Files, because they override a unit's own EnvironmentFile, change without
	// a reload, and are not shown to every user.
	set("EnvironmentFile", "-"+filepath.Join(dir, envFile))
	set("EnvironmentFile", "-"+t.file(startEnvFile))
	if spec.User != "" {
		set("User", spec.User)
	}
	if spec.Directory != "" {
		set("WorkingDirectory", spec.Directory)
	}
	if spec.MemoryBytes > 0 {
		set("MemoryMax", strconv.FormatInt(spec.MemoryBytes, 10))
	}
	if spec.CPUPercent > 0 {
		fmt.Fprintf(&text, "CPUQuota=%d%%\n", spec.CPUPercent)
	}
	if spec.Notify && canNotify(v.Type) {
		set("Type", "notify")
	}
	if spec.Notify || spec.Watchdog > 0 {
		set("NotifyAccess", "all")
	}
	if spec.Watchdog > 0 {
		set("WatchdogSec", strconv.FormatInt(int64(neverFires/time.Second), 10))
	}
	if namespace != "" {
		set("NetworkNamespacePath", namespace)
	}
	if v.Filtered {
		set("IPAddressAllow", "")
		set("IPAddressDeny", "any")
	}
	return []byte(text.String())
}

// canNotify is false of the types that Type=notify would break.
func canNotify(serviceType string) bool {
	return slices.Contains([]string{"simple", "exec", "idle", "notify"}, serviceType)
}

// environment tells the task the real period in place of neverFires.
func environment(spec units.Spec) []string {
	if spec.Watchdog == 0 {
		return spec.Env
	}
	return append(slices.Clone(spec.Env), fmt.Sprint("WATCHDOG_USEC=", spec.Watchdog.Microseconds()))
}

var envEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "`", "\\`", `$`, `\$`)

func encodeEnv(env []string) []byte {
	var text strings.Builder
	for _, assignment := range env {
		name, value, _ := strings.Cut(assignment, "=")
		text.WriteString(name + `="` + envEscaper.Replace(value) + "\"\n")
	}
	return []byte(text.String())
}
