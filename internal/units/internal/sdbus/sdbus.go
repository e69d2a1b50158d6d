// Package sdbus speaks D-Bus to systemd over its private socket, which needs no
// bus daemon and so works while that restarts, and early in boot.
//
// It uses godbus directly, because go-systemd's client drops signals when busy
// and does not pass on a service's properties.
package sdbus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	sd "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

// Names in systemd's D-Bus interface.
const (
	Manager    = "org.freedesktop.systemd1.Manager"
	Unit       = "org.freedesktop.systemd1.Unit"
	Service    = "org.freedesktop.systemd1.Service"
	Slice      = "org.freedesktop.systemd1.Slice"
	Socket     = "org.freedesktop.systemd1.Socket"
	Properties = "org.freedesktop.DBus.Properties"

	ManagerPath dbus.ObjectPath = "/org/freedesktop/systemd1"

	destination = "org.freedesktop.systemd1"
	socketPath  = "/run/systemd/private"
)

// Errors that callers tell apart, with Is.
const (
	NoSuchUnit    = "org.freedesktop.systemd1.NoSuchUnit"
	NoSuchProcess = "org.freedesktop.systemd1.NoSuchProcess"
	UnitExists    = "org.freedesktop.systemd1.UnitExists"
	UnitMasked    = "org.freedesktop.systemd1.UnitMasked"
)

// Conn is one connection. It ends for good when systemd re-executes.
type Conn struct{ *dbus.Conn }

// Dial connects to systemd. If signals is not nil, it receives every signal in
// order, and is closed when the connection ends.
func Dial(ctx context.Context, signals chan<- *dbus.Signal) (Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "unix", socketPath)
	if err != nil {
		return Conn{}, fmt.Errorf("cannot reach systemd, which must be PID 1 and answers only root: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	bus, err := dbus.NewConn(socket, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return Conn{}, errors.Join(err, socket.Close())
	}
	if signals != nil {
		bus.Signal(signals)
	}
	conn := Conn{bus}
	if err = bus.Auth([]dbus.Auth{dbus.AuthExternal(strconv.Itoa(os.Geteuid()))}); err == nil {
		err = conn.greet(ctx)
	}
	if err != nil {
		_ = bus.Close()
		return Conn{}, fmt.Errorf("cannot log in to systemd: %w", err)
	}
	return conn, nil
}

// greet repeats itself, because systemd overlooks a message that arrives in one
// read with the end of the log-in, until another follows it.
func (c Conn) greet(ctx context.Context) error {
	for patience := 10 * time.Millisecond; ; patience *= 2 {
		attempt, cancel := context.WithTimeout(ctx, patience)
		err := c.Ping(attempt)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			return err
		}
	}
}

// Lost reports whether a call failed because the connection has ended.
func (c Conn) Lost(err error) bool {
	// A write can fail before the reader has noticed.
	return !c.Connected() || errors.As(err, new(*net.OpError))
}

// Ping returns once systemd has finished the work that earlier calls queued.
func (c Conn) Ping(ctx context.Context) error {
	return c.Call(ctx, ManagerPath, "org.freedesktop.DBus.Peer.Ping").Err
}

// Call calls a method of one of systemd's objects.
func (c Conn) Call(ctx context.Context, path dbus.ObjectPath, method string, args ...any) *dbus.Call {
	return c.Object(destination, path).CallWithContext(ctx, method, 0, args...)
}

// Manage calls a method of the manager.
func (c Conn) Manage(ctx context.Context, method string, args ...any) *dbus.Call {
	return c.Call(ctx, ManagerPath, Manager+"."+method, args...)
}

// StartTransient creates a unit, and others that it refers to, and returns the
// job that starts it.
func (c Conn) StartTransient(ctx context.Context, unit Transient, others ...Transient) (job dbus.ObjectPath, err error) {
	err = c.Manage(ctx, "StartTransientUnit", unit.Name, "replace", unit.Settings, append([]Transient{}, others...)).Store(&job)
	return job, err
}

// Get reads one property.
func Get[T any](ctx context.Context, c Conn, path dbus.ObjectPath, iface, name string) (value T, err error) {
	err = c.Call(ctx, path, Properties+".Get", iface, name).Store(&value)
	return value, err
}

// UnitPath is the object that stands for a unit, loaded or not.
func UnitPath(name string) dbus.ObjectPath {
	return ManagerPath + "/unit/" + dbus.ObjectPath(sd.PathBusEscape(name))
}

// Is reports whether err is the named D-Bus error.
func Is(err error, name string) bool {
	var refusal dbus.Error
	return errors.As(err, &refusal) && refusal.Name == name
}

// Transient defines a unit that has no file.
type Transient struct {
	Name     string
	Settings []Setting
}

// Setting is one property of a transient unit.
type Setting struct {
	Name  string
	Value dbus.Variant
}

// Set makes a Setting. The value's Go type must match the property's.
func Set[T any](name string, value T) Setting {
	return Setting{name, dbus.MakeVariant(value)}
}

// Microseconds makes a Setting of a duration.
func Microseconds(name string, d time.Duration) Setting {
	return Set(name, uint64(d.Microseconds()))
}

// ExecStart runs argv word for word. ExecStartEx could turn expansion off, but
// systemd 252 loses that property when it reloads.
func ExecStart(argv ...string) Setting {
	type command struct {
		Path          string
		Argv          []string
		IgnoreFailure bool
	}
	words := make([]string, len(argv))
	for i, word := range argv {
		words[i] = strings.ReplaceAll(word, "$", "$$")
	}
	return Set("ExecStart", []command{{Path: argv[0], Argv: words}})
}
