package systemd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/godbus/dbus/v5"

	"rel/internal/notice"
	"rel/internal/units/internal/sdbus"
)

const (
	dialTimeout  = 30 * time.Second
	firstRedial  = 5 * time.Millisecond
	latestRedial = time.Second
)

var errClosed = errors.New("the driver is closed")

// listener is called from one goroutine.
type listener interface {
	// resync catches up on a new connection, before anyone else may use it.
	resync(ctx context.Context, conn sdbus.Conn) error
	dispatch(ctx context.Context, conn sdbus.Conn, signal *dbus.Signal)
}

// link is a connection to systemd that comes back when it is lost.
type link struct {
	// life ends when the link is closed.
	life context.Context //nolint:containedctx // Work that callers share must outlast any one of them.
	end  context.CancelFunc
	done chan struct{}

	mu       sync.Mutex
	conn     sdbus.Conn
	replaced chan struct{}
}

func openLink(ctx context.Context, to listener, log *slog.Logger) (*link, error) {
	conn, signals, err := dial(ctx)
	if err != nil {
		return nil, err
	}
	l := &link{conn: conn, replaced: make(chan struct{}), done: make(chan struct{})}
	l.life, l.end = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(l.done)
		for ok := true; ok; conn, signals, ok = l.redial(to, log) {
			l.listen(conn, signals, to)
		}
	}()
	return l, nil
}

func dial(ctx context.Context) (sdbus.Conn, <-chan *dbus.Signal, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	signals := make(chan *dbus.Signal, 64)
	conn, err := sdbus.Dial(ctx, signals)
	return conn, signals, err
}

func (l *link) listen(conn sdbus.Conn, signals <-chan *dbus.Signal, to listener) {
	defer context.AfterFunc(l.life, func() { _ = conn.Close() })()
	for signal := range signals {
		to.dispatch(l.life, conn, signal)
	}
}

func (l *link) redial(to listener, log *slog.Logger) (sdbus.Conn, <-chan *dbus.Signal, bool) {
	complained := false
	for delay := firstRedial; notice.Pause(l.life, delay); delay = min(2*delay, latestRedial) {
		conn, signals, err := dial(l.life)
		if err == nil {
			if err = to.resync(l.life, conn); err == nil {
				log.Info("reconnected to systemd")
				l.publish(conn)
				return conn, signals, true
			}
			_ = conn.Close()
		}
		if delay == latestRedial && !complained {
			complained = true
			log.Error("cannot reconnect to systemd; still trying", "error", err)
		}
	}
	return sdbus.Conn{}, nil, false
}

func (l *link) publish(conn sdbus.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.replaced)
	l.conn, l.replaced = conn, make(chan struct{})
}

func (l *link) close() {
	l.end()
	<-l.done
}

// do runs f, and again on the next connection if this one is lost meanwhile.
// So f must be safe to repeat.
func (l *link) do(ctx context.Context, f func(sdbus.Conn) error) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		l.mu.Lock()
		conn, replaced := l.conn, l.replaced
		l.mu.Unlock()
		if err := f(conn); err == nil || !conn.Lost(err) {
			return err
		}
		select {
		case <-replaced:
		case <-l.life.Done():
			return errClosed
		case <-ctx.Done():
			return fmt.Errorf("systemd does not answer: %w", ctx.Err())
		}
	}
}

func (l *link) manage(ctx context.Context, method string, args ...any) error {
	return l.do(ctx, func(conn sdbus.Conn) error { return conn.Manage(ctx, method, args...).Err })
}

func property[T any](ctx context.Context, l *link, path dbus.ObjectPath, iface, name string) (value T, err error) {
	err = l.do(ctx, func(conn sdbus.Conn) error {
		value, err = sdbus.Get[T](ctx, conn, path, iface, name)
		return err
	})
	return value, err
}

// poll waits for something that the kernel is about to do.
func poll(ctx context.Context, done func() bool) error {
	for delay := 200 * time.Microsecond; !done(); delay = min(2*delay, 50*time.Millisecond) {
		if !notice.Pause(ctx, delay) {
			return ctx.Err()
		}
	}
	return nil
}
