package appsock

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
)

const patience = 30 * time.Second

// host stands for the agent behind a real socket: it records what it is told.
type host struct {
	t    testing.TB
	path string
	stop func()

	mu sync.Mutex
	// task owns every process; if it is empty, all are strangers.
	task    string
	calls   []string
	mailbox []Message
	waiting int
}

func newHost(t testing.TB) *host {
	t.Helper()
	// The path of t.TempDir can be too long for a socket.
	dir, err := os.MkdirTemp("", "appsock") //nolint:usetesting // See above.
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return &host{t: t, path: filepath.Join(dir, "app.sock"), task: "web"}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// listen gives an agent that is there but frozen.
func (h *host) listen() *Server {
	server, err := Listen(h.path)
	must(h.t, err)
	h.t.Cleanup(server.Close)
	return server
}

func (h *host) serve(server *Server) *host {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { server.Serve(ctx, h.owner, h) })
	h.stop = func() {
		cancel()
		serving.Wait()
	}
	h.t.Cleanup(h.stop)
	return h
}

func (h *host) start() *host { return h.serve(h.listen()) }

func (h *host) locked(f func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f()
}

func (h *host) owner(int) (task string, ok bool) {
	h.locked(func() { task = h.task })
	return task, task != ""
}

func (h *host) record(call string) { h.locked(func() { h.calls = append(h.calls, call) }) }

func (h *host) Heartbeat(task string) { h.record(task + " heartbeat") }

func (h *host) SetPhase(_ context.Context, task string, phase int64) error {
	if phase == 13 {
		return errors.New("the log\nis full")
	}
	h.record(fmt.Sprint(task, " phase ", phase))
	return nil
}

func (h *host) RaiseError(_ context.Context, task string, errorType rcode.ErrorType, text string) error {
	h.record(fmt.Sprint(task, " error ", errorType, " ", text))
	return nil
}

func (h *host) NextMessage(ctx context.Context, _ string, after uint64) (message Message, err error) {
	h.locked(func() { h.waiting++ })
	defer h.locked(func() { h.waiting-- })
	for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		h.locked(func() {
			if i := slices.IndexFunc(h.mailbox, func(m Message) bool { return m.ID > after }); i >= 0 {
				message = h.mailbox[i]
			}
		})
		if message.ID != 0 {
			return message, nil
		}
	}
	return message, ctx.Err()
}

func (h *host) Acknowledge(_ context.Context, _ string, id uint64) error {
	h.locked(func() { h.mailbox = slices.DeleteFunc(h.mailbox, func(m Message) bool { return m.ID == id }) })
	return nil
}

func (h *host) post(messages ...Message) {
	h.locked(func() { h.mailbox = append(h.mailbox, messages...) })
}

// await waits for a condition, which it checks under the lock.
func (h *host) await(what string, holds func() bool) {
	h.t.Helper()
	for limit, held := time.Now().Add(patience), false; ; time.Sleep(time.Millisecond) {
		if h.locked(func() { held = holds() }); held {
			return
		}
		if time.Now().After(limit) {
			h.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// expect waits for a call, and forgets all calls so far.
func (h *host) expect(call string) {
	h.t.Helper()
	h.await(call, func() bool { return slices.Contains(h.calls, call) })
	h.locked(func() { h.calls = nil })
}

type rawConn struct {
	*net.UnixConn
	replies *bufio.Reader
}

func (h *host) dial() rawConn {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: h.path})
	must(h.t, err)
	must(h.t, conn.SetDeadline(time.Now().Add(patience)))
	return rawConn{conn, bufio.NewReader(conn)}
}

// ask sends text and returns the next reply.
func (c rawConn) ask(text string) string {
	_, _ = io.WriteString(c, text)
	line, err := c.replies.ReadString('\n')
	if err != nil {
		return err.Error()
	}
	return strings.TrimSuffix(line, "\n")
}
