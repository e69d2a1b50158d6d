// Package appsock serves the socket on which applications send heartbeats,
// phases and errors, and receive messages. Anyone may connect; the kernel says
// which task is speaking.
package appsock

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/wire"
)

// acceptPause is the wait after accept fails, as when descriptors have run out.
const acceptPause = 50 * time.Millisecond

// Message is what SEND or WARN gave a task.
type Message = wire.Message

// The kinds of Message.
const (
	Send = wire.Send
	Warn = wire.Warn
)

// Owner names the task that a process belongs to.
type Owner func(pid int) (task string, ok bool)

// Handler carries out requests, many at a time. The text of its errors is shown
// to the application.
type Handler interface {
	// Heartbeat must not block.
	Heartbeat(task string)
	// SetPhase returns once the phase is stored.
	SetPhase(ctx context.Context, task string, phase int64) error
	// RaiseError returns once the error is stored. The text is short and printable.
	RaiseError(ctx context.Context, task string, errorType rcode.ErrorType, text string) error
	// NextMessage waits for the oldest message in the task's mailbox whose ID
	// is above after, and leaves it there.
	NextMessage(ctx context.Context, task string, after uint64) (Message, error)
	// Acknowledge returns once the message is not in the task's mailbox.
	Acknowledge(ctx context.Context, task string, id uint64) error
}

// Server is a bound application socket.
type Server struct {
	// Masker must be set before Serve.
	Masker   Masker
	listener *net.UnixListener
}

// Listen binds the socket, in place of one that a dead agent left. Connections
// queue until Serve is called.
func Listen(path string) (*Server, error) {
	if longest := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > longest {
		return nil, fmt.Errorf("cannot listen on %s: a socket's path has at most %d bytes; choose a shorter one", path, longest)
	}
	address := &net.UnixAddr{Net: "unix", Name: path}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		conn, err := net.DialUnix("unix", nil, address)
		if err == nil {
			conn.Close()
			return nil, fmt.Errorf("cannot listen on %s: another agent does; stop it, or give this one another --socket", path)
		}
		if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // If it stays, binding fails and says so.
		}
	}
	listener, err := net.ListenUnix("unix", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for applications: %w", err)
	}
	if err := os.Chmod(path, 0o666); err != nil { //nolint:gosec // Tasks run as any user.
		listener.Close()
		return nil, fmt.Errorf("cannot open the application socket to all users: %w", err)
	}
	return &Server{listener: listener}, nil
}

// Close removes the socket. Serve does so itself.
func (s *Server) Close() { s.listener.Close() }

// Serve answers applications until ctx ends or Close is called, and returns
// when no call to the handler is left.
func (s *Server) Serve(ctx context.Context, owner Owner, handler Handler) {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, s.Close)

	var quotas quotas
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		// Strangers are turned away here, one at a time, so they hold nothing.
		session, err := admit(conn, owner, &quotas)
		if err != nil {
			refuse(conn, err)
			continue
		}
		session.masker = s.Masker
		sessions.Go(func() { session.serve(ctx, handler) })
	}
}
