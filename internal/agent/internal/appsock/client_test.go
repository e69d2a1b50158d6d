package appsock

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/client"
)

// manyBeats is more than a socket can queue.
const manyBeats = 20000

func TestGoClient(t *testing.T) {
	h := newHost(t).start()
	t.Setenv("REL_APP_SOCKET", h.path)
	c, ctx := client.New(""), t.Context()
	must(t, c.ConfirmHeartbeat(ctx))
	h.expect("web heartbeat")
	must(t, c.SetPhase(ctx, math.MinInt64))
	h.expect("web phase -9223372036854775808")
	must(t, c.RaiseError(ctx, 3, "a\nrel1 phase 1"+strings.Repeat(" ", 5000)+"cut"))
	h.expect("web error 3 a rel1 phase 1")
	if err := c.RaiseError(ctx, 0, ""); err == nil || errors.Is(err, client.ErrUnavailable) {
		t.Errorf("error type 0: %v", err)
	}
	if err := c.SetPhase(ctx, 13); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("with a full log: %v", err)
	}
	short, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
	defer cancel()
	if _, err := c.Receive(short); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("with no message: %v", err)
	}
	h.locked(func() { h.task = "" })
	if _, err := c.Receive(ctx); !errors.Is(err, client.ErrNotATask) {
		t.Errorf("as a stranger: %v", err)
	}
	h.stop()
	if err := c.SetPhase(ctx, 1); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("with no agent: %v", err)
	}
}

func TestGoClientReceivesThroughARestart(t *testing.T) {
	h := newHost(t).start()
	c := client.New(h.path)
	first := make(chan client.Message)
	go func() {
		message, _ := c.Receive(t.Context())
		first <- message
	}()
	h.await("the receiver", func() bool { return h.waiting == 1 })
	h.stop()
	h.post(Message{ID: 1, Kind: Warn, Values: []int64{4, -5}, About: "my db", Error: "oom"}, Message{ID: 2, Kind: Send})
	h.start()
	want := client.Message{ID: 1, Kind: client.Warn, Values: []int64{4, -5}, About: "my db", Error: "oom"}
	if got := <-first; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	for id := uint64(1); id <= 2; id++ {
		if got, err := c.Receive(t.Context()); err != nil || got.ID != id {
			t.Fatalf("got %+v, %v; want message %d", got, err, id)
		}
		must(t, c.Acknowledge(t.Context(), id))
	}
}

// checkHeartbeats takes an agent through absence, a freeze and a restart.
func checkHeartbeats(h *host, beat func(times int)) {
	beat(10)
	frozen := h.listen()
	beat(manyBeats)
	h.serve(frozen)
	h.expect("web heartbeat")
	h.stop()
	h.locked(func() { h.calls = nil })
	h.start()
	beat(1)
	h.expect("web heartbeat")
}

func TestGoHeartbeatsNeverBlockAndResume(t *testing.T) {
	h := newHost(t)
	c := client.New(h.path)
	defer c.Close()
	checkHeartbeats(h, func(times int) {
		for range times {
			c.Heartbeat()
		}
	})
}

func compileApp(t *testing.T, compiler string, flags ...string) string {
	t.Helper()
	if _, err := exec.LookPath(compiler); err != nil {
		t.Skipf("%s is not installed", compiler)
	}
	app := filepath.Join(t.TempDir(), "app")
	flags = append(flags, "-O2", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", "-I../../../../contrib", "-o", app, "testdata/app.c")
	if output, err := exec.CommandContext(t.Context(), compiler, flags...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return app
}

func TestCHeader(t *testing.T) {
	h := newHost(t)
	t.Setenv("REL_APP_SOCKET", h.path)
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	app := exec.CommandContext(ctx, compileApp(t, "cc", "-std=c99"))
	stdin, err := app.StdinPipe()
	must(t, err)
	stdout, err := app.StdoutPipe()
	must(t, err)
	must(t, app.Start())
	t.Cleanup(func() { _ = app.Wait() })
	lines := bufio.NewScanner(stdout)
	call := func(line, output string, errno syscall.Errno) {
		t.Helper()
		fmt.Fprintln(stdin, line)
		if want := fmt.Sprintf("%serrno %d", output, errno); !lines.Scan() || lines.Text() != want {
			t.Fatalf("%s: got %q, want %q", line, lines.Text(), want)
		}
	}

	call("phase 1", "", syscall.EAGAIN)
	call("receive 20", "", syscall.ETIMEDOUT)
	checkHeartbeats(h, func(times int) { call(fmt.Sprint("heartbeat ", times), "", 0) })
	call("phase -9000000000", "", 0)
	h.expect("web phase -9000000000")
	call("error 5", "", 0)
	h.expect("web error 5 two lines")
	call("error 0", "", syscall.EINVAL)
	h.post(
		Message{ID: 1, Kind: Warn, Values: []int64{math.MinInt64, 2}, About: "my db", Error: "crash"},
		Message{ID: 2, Kind: Send})
	call("receive -1", "warn [my db] [crash] -9223372036854775808 2: ", 0)
	call("receive -1", "send [] []: ", 0)
	call("receive 20", "", syscall.ETIMEDOUT)
	h.locked(func() { h.task = "" })
	call("phase 1", "", syscall.EPERM)
}

// The owner here claims every PID, as a task would that had been given the sender's.
func TestSenderThatHasEndedSpeaksForNobody(t *testing.T) {
	h := newHost(t)
	t.Setenv("REL_APP_SOCKET", h.path)
	server := h.listen()
	app := exec.CommandContext(t.Context(), compileApp(t, "c++", "-xc++"))
	app.Stdin = strings.NewReader("heartbeat 1\n")
	must(t, app.Run())
	conn, err := server.listener.AcceptUnix()
	must(t, err)
	defer conn.Close()
	if task, err := identify(conn, h.owner); !errors.Is(err, errPeerGone) {
		t.Errorf("got %q, %v", task, err)
	}
}
