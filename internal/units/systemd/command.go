package systemd

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"

	"rel/internal/units"
	"rel/internal/units/internal/sdbus"
)

// define creates a command's transient unit, in the place of any old one, and
// returns the job that starts it.
func (t *task) define(ctx context.Context, conn sdbus.Conn, v state) (job dbus.ObjectPath, err error) {
	t.defined = nil
	if err := t.restateCommand(commandLine(v.spec)); err != nil {
		return "", err
	}
	unit := sdbus.Transient{Name: t.unit(), Settings: t.transient(v)}
	create := func() bool {
		job, err = conn.StartTransient(ctx, unit)
		if sdbus.Is(err, sdbus.UnitExists) {
			_ = conn.Manage(ctx, "ResetFailedUnit", t.unit()) // That lets systemd forget it.
			return false
		}
		return true
	}
	// The old one stays for as long as another unit refers to it.
	const patience = 12
	attempts := 0
	if stopped := poll(ctx, func() bool { attempts++; return create() || attempts == patience }); stopped != nil {
		return "", stopped
	}
	if sdbus.Is(err, sdbus.UnitExists) {
		return "", fmt.Errorf("%w; see what uses it with systemctl status %s", err, t.unit())
	}
	if err == nil {
		t.defined = unit.Settings
	}
	return job, err
}

// restateCommand repeats the command line in a drop-in, if it is one that
// systemd 252 garbles when it writes the transient unit down for a reload. An
// empty one removes the drop-in.
func (t *task) restateCommand(argv []string) error {
	path := filepath.Join(dropInDir(volatileUnits, t.unit()), dropInFile)
	if !strings.ContainsAny(strings.Join(argv, ""), "$;`") {
		removed, err := removeFile(path)
		if removed {
			_ = os.Remove(filepath.Dir(path)) // It stays if it has other drop-ins.
		}
		return err
	}
	var text strings.Builder
	text.WriteString("[Service]\nExecStart=\nExecStart=" + quoteWord("@"+argv[0]))
	for _, word := range argv {
		text.WriteString(" " + quoteWord(strings.ReplaceAll(word, "$", "$$")))
	}
	_, err := writeFile(path, []byte(text.String()+"\n"), 0o644, false)
	return err
}

func quoteWord(word string) string {
	quoted := []byte{'"'}
	for _, c := range []byte(escapeSpecifiers(word)) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted = fmt.Appendf(quoted, `\x%02x`, c)
		} else {
			quoted = append(quoted, c)
		}
	}
	return string(append(quoted, '"'))
}

// transient defines the unit of a command.
func (t *task) transient(v state) []sdbus.Setting {
	type condition struct {
		Kind            string
		Trigger, Negate bool
		Path            string
	}
	type file struct {
		Path     string
		Optional bool
	}
	spec, serviceType := v.spec, "exec"
	if spec.Notify {
		serviceType = "notify"
	}
	settings := []sdbus.Setting{
		sdbus.Set("Description", "ReL task "+keyOf(t.name)),
		sdbus.Set("Type", serviceType),
		sdbus.ExecStart(commandLine(spec)...),
		sdbus.Set("Conditions", []condition{{Kind: "ConditionPathExists", Path: t.file(gateFile)}}),
		sdbus.Set("EnvironmentFiles", []file{{Path: t.file(startEnvFile), Optional: true}}),
		sdbus.Microseconds("StartLimitIntervalUSec", 0),
		sdbus.Set("TimeoutStartUSec", ^uint64(0)),
		sdbus.Microseconds("TimeoutStopUSec", t.d.config.GracePeriod),
	}
	add := func(wanted bool, setting sdbus.Setting) {
		if wanted {
			settings = append(settings, setting)
		}
	}
	add(spec.User != "", sdbus.Set("User", spec.User))
	add(spec.Directory != "", sdbus.Set("WorkingDirectory", spec.Directory))
	add(spec.MemoryBytes > 0, sdbus.Set("MemoryMax", uint64(spec.MemoryBytes)))
	add(spec.CPUPercent > 0, sdbus.Microseconds("CPUQuotaPerSecUSec", time.Duration(spec.CPUPercent)*time.Second/100))
	add(spec.Notify || spec.Watchdog > 0, sdbus.Set("NotifyAccess", "all"))
	add(spec.Watchdog > 0, sdbus.Microseconds("WatchdogUSec", neverFires))
	add(t.namespace(v) != "", sdbus.Set("NetworkNamespacePath", t.namespace(v)))
	return settings
}

// commandLine resolves a relative program against the task's directory.
// systemd searches for a bare name by itself.
func commandLine(spec units.Spec) []string {
	argv := slices.Clone(spec.Command)
	if strings.Contains(argv[0], "/") && !filepath.IsAbs(argv[0]) {
		argv[0] = filepath.Join("/", spec.Directory, argv[0])
	}
	return argv
}
