// Package listen serves HTTP on the agent's TCP ports, where anyone may
// connect, within bounds on connections, time and size.
package listen

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

const (
	// MaxConnections is the number that one port holds.
	MaxConnections = 64
	// WritePatience is how long an answer may take, unless its handler extends that.
	WritePatience = 45 * time.Second

	readPatience   = 10 * time.Second
	idlePatience   = 2 * time.Minute
	maxHeaderBytes = 32 << 10
)

// Serve answers GET and HEAD until ctx ends, and then closes the listener and all connections.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	server := &http.Server{
		Handler: readOnly(handler), ConnState: (&crowd{busy: map[net.Conn]bool{}}).track,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ReadTimeout: readPatience, WriteTimeout: WritePatience, IdleTimeout: idlePatience, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func readOnly(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead || r.ContentLength != 0 {
			// Else the server would wait for the body.
			_ = http.NewResponseController(w).SetReadDeadline(time.Now())
			w.Header().Set("Connection", "close")
			w.Header().Set("Allow", "GET, HEAD")
			http.Error(w, "this port is read-only; use GET, with no body", http.StatusMethodNotAllowed)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

// crowd bounds the connections. A newcomer takes the place of the one that has
// been silent longest, so that holding connections open locks nobody out.
type crowd struct {
	mu     sync.Mutex
	silent []net.Conn
	busy   map[net.Conn]bool
}

func (c *crowd) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.busy, conn)
	c.silent = slices.DeleteFunc(c.silent, func(other net.Conn) bool { return other == conn })
	switch state {
	case http.StateNew, http.StateIdle:
		c.silent = append(c.silent, conn)
	case http.StateActive:
		c.busy[conn] = true
	default:
	}
	if len(c.silent) > 0 && len(c.silent)+len(c.busy) > MaxConnections {
		c.silent[0].Close()
		c.silent = slices.Delete(c.silent, 0, 1)
	}
}
