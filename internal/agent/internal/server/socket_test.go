package server

import (
	"net"
	"os"
	"testing"
	"time"
)

func listening(t *testing.T) (net.Listener, string) {
	t.Helper()
	t.Parallel()
	dir, err := os.MkdirTemp("", "rel") // t.TempDir is too long for sockets.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	listener, err := net.Listen("unix", dir+"/control.sock")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener, listener.Addr().String()
}

func TestASocketThatOutlivesItsAgentIsNoAgent(t *testing.T) {
	listener, path := listening(t)
	time.AfterFunc(answerPatience/10, func() { listener.Close() })
	if Answers(path) {
		t.Error("a socket that was about to close counts as an agent")
	}
}

func TestAFrozenAgentIsStillThere(t *testing.T) {
	if _, path := listening(t); !Answers(path) {
		t.Error("an agent that takes no connection counts as gone")
	}
}

func TestAnAgentThatHangsUpIsStillThere(t *testing.T) {
	listener, path := listening(t)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			conn.Close()
		}
	}()
	if !Answers(path) {
		t.Error("an agent that hangs up counts as gone")
	}
}
