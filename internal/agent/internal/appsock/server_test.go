package appsock

import (
	"errors"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func expectReply(t *testing.T, conn rawConn, text, want string) {
	t.Helper()
	if got := conn.ask(text); !strings.HasPrefix(got, want) {
		t.Errorf("%.40q: got %q, want %q", text, got, want)
	}
}

func TestConversation(t *testing.T) {
	h := newHost(t).start()
	conn := h.dial()
	defer conn.Close()
	expectReply(t, conn, "rel1 heartbeat\nrel1 ping\r\nrel1 pha", "ok")
	h.expect("web heartbeat")
	expectReply(t, conn, "se -4\n", "ok")
	h.expect("web phase -4")
	expectReply(t, conn, "rel1 error 7 disk\x1b[2J full\n", "ok")
	h.expect("web error 7 disk [2J full")
	h.post(Message{ID: 4, Kind: Send, Values: []int64{1}}, Message{ID: 9, Kind: Warn, About: "db", Error: "crash"})
	expectReply(t, conn, "rel1 receive\n", "message 4 send 1 -")
	expectReply(t, conn, "rel1 receive 4\n", "message 9 warn - crash db")
	expectReply(t, conn, "rel1 receive\n", "message 4 ")
	expectReply(t, conn, "rel1 ack 4\n", "ok")
	expectReply(t, conn, "rel1 receive\n", "message 9 ")
}

func TestBadRequestsEndTheConnectionWithAReason(t *testing.T) {
	h := newHost(t).start()
	for text, want := range map[string]string{
		"rel2 ping\n":                      "fail version",
		"rel1 dance\n":                     "fail invalid unknown request",
		"rel1 heartbeat db\n":              "fail invalid heartbeat takes no",
		"rel1 phase 9223372036854775808\n": "fail invalid a phase",
		"rel1 error -1\n":                  "fail invalid an error type",
		"rel1 error 2147483648\n":          "fail invalid an error type",
		"rel1 ack\n":                       "fail invalid ack takes",
		"rel1 receive\nrel1 ping\n":        "fail invalid only heartbeats",
		strings.Repeat("x", 1<<20):         "fail invalid a line has at most",
		"rel1 phase 13\n":                  "fail unavailable the log is full",
	} {
		conn := h.dial()
		expectReply(t, conn, text, want)
		if got := conn.ask("rel1 ping\n"); got == "ok" {
			t.Errorf("%.40q: the connection stayed open", text)
		}
		conn.Close()
	}
}

func TestReceiverThatLeavesIsForgotten(t *testing.T) {
	h := newHost(t).start()
	conn := h.dial()
	_, err := io.WriteString(conn, "rel1 receive\nrel1 heartbeat\n")
	must(t, err)
	h.expect("web heartbeat")
	h.await("the receiver", func() bool { return h.waiting == 1 })
	conn.Close()
	h.await("the receiver to go", func() bool { return h.waiting == 0 })
}

func TestConnectionLimitIsPerTask(t *testing.T) {
	h := newHost(t).start()
	var conns []rawConn
	connect := func(want string) {
		t.Helper()
		conn := h.dial()
		t.Cleanup(func() { conn.Close() })
		conns = append(conns, conn)
		expectReply(t, conn, "rel1 ping\n", want)
	}
	for range maxConnections {
		connect("ok")
	}
	connect("fail limit")
	h.locked(func() { h.task = "" })
	connect("fail stranger")
	h.locked(func() { h.task = "db" })
	connect("ok")
	h.locked(func() { h.task = "web" })
	conns[0].Close()
	for limit := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		conn := h.dial()
		reply := conn.ask("rel1 ping\n")
		conn.Close()
		if reply == "ok" {
			return
		}
		if time.Now().After(limit) {
			t.Fatalf("the closed connection still counts: %s", reply)
		}
	}
}

func TestStoresAreSlowedDownAcrossConnections(t *testing.T) {
	h := newHost(t).start()
	const excess = 5
	start := time.Now()
	for range storeBurst + excess {
		conn := h.dial()
		expectReply(t, conn, "rel1 phase 1\n", "ok")
		conn.Close()
	}
	if took, least := time.Since(start), (excess-1)*time.Second/storesPerSecond; took < least {
		t.Errorf("took %v; the limit allows no less than %v", took, least)
	}
}

func TestHeartbeatFloodIsMerged(t *testing.T) {
	h := newHost(t).start()
	conn := h.dial()
	defer conn.Close()
	expectReply(t, conn, strings.Repeat("rel1 heartbeat\n", 50000)+"rel1 ping\n", "ok")
	h.locked(func() {
		if len(h.calls) > 500 {
			t.Errorf("the handler was called %d times", len(h.calls))
		}
	})
}

func TestConnectionEndsWhenItsTaskChanges(t *testing.T) {
	h := newHost(t).start()
	conn := h.dial()
	defer conn.Close()
	expectReply(t, conn, "rel1 ping\n", "ok")
	h.locked(func() { h.task = "renamed" })
	time.Sleep(identityAge)
	expectReply(t, conn, "rel1 ping\n", "fail unavailable this process now belongs to task renamed")
}

func TestOwnerIsAskedAboutThePeer(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	if task, err := identifySocket(pair[0], func(pid int) (string, bool) { return "me", pid == os.Getpid() }); task != "me" {
		t.Errorf("got %q, %v", task, err)
	}
	self := unix.Ucred{Pid: int32(os.Getpid()), Uid: uint32(os.Geteuid())}
	other := unix.Ucred{Pid: self.Pid, Uid: self.Uid + 1}
	if !sameUser(&self) || sameUser(&other) {
		t.Error("sameUser does not tell users apart")
	}
}

func TestListenReplacesOnlyADeadSocket(t *testing.T) {
	h := newHost(t)
	first := h.listen()
	if info, err := os.Stat(h.path); err != nil || info.Mode().Perm() != 0o666 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	if _, err := Listen(h.path); err == nil {
		t.Error("took the socket of a live agent")
	}
	first.listener.SetUnlinkOnClose(false)
	first.Close()
	h.listen().Close()
	must(t, os.WriteFile(h.path, nil, 0o600))
	if _, err := Listen(h.path); err == nil {
		t.Error("replaced an ordinary file")
	}
}

func FuzzServer(f *testing.F) {
	f.Add("rel1 heartbeat\nrel1 phase 3\nrel1 error 2 text\nrel1 ack 1\nrel1 receive 1\nrel1 ping\n")
	f.Add("rel1 receive\nrel1 ping")
	f.Add("\x00\xff\n")
	replies := regexp.MustCompile(`^((ok|message 5 send - -)\n)*(fail [a-z]+ [ -~]+\n)?$`)
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Count(text, "\n") > storeBurst {
			t.Skip("would be slowed down")
		}
		h := newHost(t).start()
		h.post(Message{ID: 5, Kind: Send})
		conn := h.dial()
		defer conn.Close()
		_, _ = io.WriteString(conn, text)
		_ = conn.CloseWrite()
		got, err := io.ReadAll(conn)
		if errors.Is(err, os.ErrDeadlineExceeded) || !replies.Match(got) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
