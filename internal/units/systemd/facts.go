package systemd

import (
	"encoding/hex"
	"syscall"

	"github.com/godbus/dbus/v5"

	"rel/internal/units"
)

// How a process ended, as waitid tells it.
const (
	notEnded = 0
	exited   = 1
)

type properties map[string]dbus.Variant

// facts are a service's properties, under systemd's names.
type facts struct {
	InvocationID                  units.InstanceID
	ActiveState, SubState         string
	FreezerState                  string
	Result, StatusText            string
	MainPID, ControlPID           uint32
	ExecMainCode, ExecMainStatus  int32
	ExecMainPID                   uint32
	ActiveEnterTimestampMonotonic uint64
	HasJob                        bool

	// These come only with a snapshot.
	LoadState, Type     string
	ControlGroup, Slice string
	RemainAfterExit     bool
	NeedDaemonReload    bool
	HasExecStopPost     bool
}

func take[T any](p properties, name string, field *T) bool {
	value, ok := p[name].Value().(T)
	if ok {
		*field = value
	}
	return ok
}

func (f *facts) merge(p properties) {
	for name, field := range map[string]*string{
		"ActiveState": &f.ActiveState, "SubState": &f.SubState, "FreezerState": &f.FreezerState,
		"Result": &f.Result, "StatusText": &f.StatusText, "LoadState": &f.LoadState, "Type": &f.Type,
		"ControlGroup": &f.ControlGroup, "Slice": &f.Slice,
	} {
		take(p, name, field)
	}
	take(p, "MainPID", &f.MainPID)
	take(p, "ControlPID", &f.ControlPID)
	take(p, "ExecMainPID", &f.ExecMainPID)
	take(p, "ExecMainCode", &f.ExecMainCode)
	take(p, "ExecMainStatus", &f.ExecMainStatus)
	take(p, "ActiveEnterTimestampMonotonic", &f.ActiveEnterTimestampMonotonic)
	take(p, "RemainAfterExit", &f.RemainAfterExit)
	take(p, "NeedDaemonReload", &f.NeedDaemonReload)
	if id := []byte(nil); take(p, "InvocationID", &id) {
		f.InvocationID = units.InstanceID(hex.EncodeToString(id))
	}
	if job := []any(nil); take(p, "Job", &job) && len(job) > 0 {
		f.HasJob = job[0] != uint32(0)
	}
	if commands := [][]any(nil); take(p, "ExecStopPost", &commands) {
		f.HasExecStopPost = len(commands) > 0
	}
}

// down is true when systemd is doing nothing about the service. The first
// signal of a start shows its process, but still the old state.
func (f *facts) down() bool {
	idle := f.ActiveState == "inactive" || f.ActiveState == "failed" || f.SubState == "auto-restart"
	return idle && f.MainPID == 0 && f.ControlPID == 0
}

func (f *facts) leaving() bool { return f.ActiveState == "deactivating" || f.down() }

func (f *facts) ready() bool { return f.ActiveState == "active" || f.ActiveState == "reloading" }

func (f *facts) mainEnded() bool { return f.ExecMainCode != notEnded && f.MainPID == 0 }

// beginsOrderedStop judges the first sign that a service is leaving. A stop that
// was asked for begins with a job, and with nothing wrong; a process that ends
// by itself is gone before that first sign.
func (f *facts) beginsOrderedStop(before *facts) bool {
	if !f.HasJob || f.Result != "success" {
		return false
	}
	return before.SubState == "exited" || !f.mainEnded() && (before.ready() || !f.down())
}

// processless is true of a unit that only runs a script, or groups other units.
func (f *facts) processless() bool { return f.Type == "oneshot" && f.RemainAfterExit }

// exit is how a process ended.
type exit struct{ code, status int32 }

// setupFailures are the statuses with which systemd's child gives up before exec.
var setupFailures = map[int]string{
	200: "cannot enter its directory",
	203: "cannot execute its program",
	216: "cannot take on its group",
	217: "cannot take on its user",
	225: "cannot enter its network namespace",
}

// account fills in how an instance ended, from systemd's result and the exit of
// the process that decided it.
func account(ending units.Ending, result string, e exit) units.Ending {
	switch e.code {
	case notEnded:
	case exited:
		ending.Reason, ending.Code = units.Exited, int(e.status)
		if cause, known := setupFailures[ending.Code]; known {
			ending.Detail = "from systemd, this status means that it " + cause
		}
	default:
		ending.Reason, ending.Signal = units.Signalled, syscall.Signal(e.status)
	}
	switch result {
	case "oom-kill":
		ending.Reason = units.OutOfMemory
	case "watchdog":
		ending.Reason = units.WatchdogKilled
	case "timeout":
		ending.Detail = "it ran into one of its unit's time-outs"
	case "protocol":
		ending.Detail = "it ended without saying that it was ready, or without writing its PID file"
	case "resources":
		ending.Detail = "systemd could not set it up; see its journal"
	}
	return ending
}
