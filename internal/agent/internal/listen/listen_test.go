package listen_test

import (
	"bufio"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"testing"
	"time"

	"rel/internal/agent/internal/listen"
)

// serve starts a server whose answers begin at once and never end.
func serve(t *testing.T) (dial func() net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	endless := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	done := make(chan error)
	go func() { done <- listen.Serve(t.Context(), listener, endless, slog.Default()) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return func() net.Conn {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		return conn
	}
}

// ask gives the status of the answer, or 0 if there is none.
func ask(conn net.Conn, head string) int {
	_, _ = io.WriteString(conn, head+"\r\nHost: x\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // It has no end.
	if err != nil {
		return 0
	}
	return response.StatusCode
}

func TestSilentConnectionsMakeRoom(t *testing.T) {
	dial := serve(t)
	oldest := dial()
	for range listen.MaxConnections {
		dial()
	}
	if status := ask(dial(), "GET / HTTP/1.1"); status != http.StatusOK {
		t.Errorf("a newcomer got %d", status)
	}
	if _, err := oldest.Read(make([]byte, 1)); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the oldest connection is still open: %v", err)
	}
}

func TestBusyConnectionsAreBounded(t *testing.T) {
	dial := serve(t)
	for i := range listen.MaxConnections {
		if status := ask(dial(), "GET / HTTP/1.1"); status != http.StatusOK {
			t.Fatalf("connection %d got %d", i, status)
		}
	}
	if status := ask(dial(), "GET / HTTP/1.1"); status != 0 {
		t.Errorf("one too many got %d", status)
	}
}

func TestOnlyReadsAreAnswered(t *testing.T) {
	dial := serve(t)
	for _, head := range []string{"POST / HTTP/1.1", "GET / HTTP/1.1\r\nContent-Length: 5"} {
		if status := ask(dial(), head); status != http.StatusMethodNotAllowed {
			t.Errorf("%q got %d", head, status)
		}
	}
}
