package appsock

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/wire"
)

const (
	// readBytes takes in one read all the single heartbeats that a socket can queue.
	readBytes = 8 << 10
	// replyTimeout is how long an application may leave no room for a reply.
	replyTimeout = 5 * time.Second
	// storeTimeout is how long the handler may take over anything but a wait for a message.
	storeTimeout = 10 * time.Second
	// identityAge is how long the owner of a connection is taken on trust. It
	// changes when the policy renames or releases a unit.
	identityAge = time.Second
)

var errTooLong = wire.ReplyError{Code: wire.Invalid, Text: fmt.Sprintf("a line has at most %d bytes; shorten it", wire.MaxRequestBytes)}

var errReceiving = wire.ReplyError{Code: wire.Invalid, Text: "only heartbeats may follow an unanswered receive; use a second connection"}

// session is one connection of a task.
type session struct {
	conn       *net.UnixConn
	owner      Owner
	task       string
	identified time.Time
	quota      *quota
	masker     Masker

	receiver  sync.WaitGroup
	receiving atomic.Bool
}

func admit(conn *net.UnixConn, owner Owner, quotas *quotas) (*session, error) {
	task, err := identify(conn, owner)
	if err != nil {
		return nil, err
	}
	quota, err := quotas.connect(task)
	if err != nil {
		return nil, err
	}
	return &session{conn: conn, owner: owner, task: task, identified: time.Now(), quota: quota}, nil
}

func reply(conn *net.UnixConn, line string) error { return write(conn, []byte(line+"\n")) }

func write(conn *net.UnixConn, data []byte) error {
	if err := conn.SetWriteDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	_, err := conn.Write(data)
	return err
}

// refuse ends a connection with the reason, if the peer is there to read it.
func refuse(conn *net.UnixConn, reason error) {
	failure, ok := errors.AsType[wire.ReplyError](reason)
	if !ok {
		failure = wire.ReplyError{Code: wire.Unavailable, Text: reason.Error()}
	}
	_ = reply(conn, failure.Line())
	conn.Close()
}

func (s *session) serve(ctx context.Context, handler Handler) {
	defer s.quota.connections.Add(-1)
	defer s.conn.Close()
	defer context.AfterFunc(ctx, func() { s.conn.Close() })()
	ctx, cancel := context.WithCancel(ctx)
	err := s.read(ctx, handler)
	cancel()
	s.receiver.Wait()
	if !errors.Is(err, io.EOF) && !errors.Is(err, context.Canceled) {
		refuse(s.conn, err)
	}
}

// read carries out requests until the connection ends or one fails.
func (s *session) read(ctx context.Context, handler Handler) error {
	buffer := make([]byte, 0, readBytes)
	for {
		size, err := s.conn.Read(buffer[len(buffer):cap(buffer)])
		if errors.Is(err, io.EOF) && len(buffer) > 0 {
			return wire.ReplyError{Code: wire.Invalid, Text: "the last request is incomplete; end it with a newline"}
		}
		if err != nil {
			return err
		}
		if err := s.checkOwner(); err != nil {
			return err
		}
		rest, err := s.handleLines(ctx, handler, buffer[:len(buffer)+size])
		if err != nil {
			return err
		}
		buffer = append(buffer[:0], rest...)
		if err := s.quota.turns.Wait(ctx); err != nil {
			return err
		}
	}
}

func (s *session) checkOwner() error {
	if time.Since(s.identified) < identityAge {
		return nil
	}
	s.identified = time.Now()
	switch task, err := identify(s.conn, s.owner); {
	case errors.Is(err, errPeerGone):
		// A daemon may connect, fork, and leave the connection to its child.
		return nil
	case err == nil && task != s.task:
		return wire.ReplyError{Code: wire.Unavailable, Text: "this process now belongs to task " + task + "; connect again"}
	default:
		return err
	}
}

// handleLines carries out the whole lines of data, and returns what follows them.
func (s *session) handleLines(ctx context.Context, handler Handler, data []byte) ([]byte, error) {
	// Heartbeats that arrive together say no more than one does.
	beaten := false
	for {
		line, rest, whole := bytes.Cut(data, []byte{'\n'})
		if len(line) > wire.MaxRequestBytes {
			return nil, errTooLong
		}
		if !whole {
			return data, nil
		}
		if wire.OpensFrames(string(line)) {
			return nil, s.converse(ctx, data)
		}
		data = rest
		request, err := wire.ParseRequest(string(line))
		switch {
		case err != nil:
		case request.Verb != wire.Heartbeat:
			err = s.answer(ctx, handler, request)
		case !beaten:
			beaten = true
			handler.Heartbeat(s.task)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (s *session) answer(ctx context.Context, handler Handler, request wire.Request) error {
	if s.receiving.Load() {
		return errReceiving
	}
	s.receiver.Wait()
	pace := s.quota.turns
	if request.Verb == wire.Phase || request.Verb == wire.Raise {
		pace = s.quota.stores
	}
	if err := pace.Wait(ctx); err != nil {
		return err
	}
	storing, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	var err error
	switch request.Verb {
	case wire.Receive:
		// Reading goes on meanwhile, to notice a receiver that leaves.
		s.receiving.Store(true)
		s.receiver.Go(func() { s.deliver(ctx, handler, request.ID) })
		return nil
	case wire.Phase:
		err = handler.SetPhase(storing, s.task, request.Phase)
	case wire.Raise:
		err = handler.RaiseError(storing, s.task, rcode.ErrorType(request.Type), request.Text)
	case wire.Acknowledge:
		err = handler.Acknowledge(storing, s.task, request.ID)
	case wire.Ping, wire.Heartbeat:
	}
	if err != nil {
		return err
	}
	return reply(s.conn, wire.OK)
}

func (s *session) deliver(ctx context.Context, handler Handler, after uint64) {
	message, err := handler.NextMessage(ctx, s.task, after)
	s.receiving.Store(false)
	if err == nil {
		err = reply(s.conn, message.Line())
	}
	if err != nil && ctx.Err() == nil {
		refuse(s.conn, err)
	}
}
