package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/user"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// readersGroup may connect, and so read.
const readersGroup = "rel"

const answerPatience = 3 * time.Second

// Answers reports whether an agent listens on a socket, even a frozen one. An agent that died
// while starting a task leaves a child that holds the socket until it has executed its program.
func Answers(path string) bool {
	conn, err := net.Dial("unix", path)
	if err != nil {
		return false
	}
	// This only waits, for a reply or for the socket to close. The second call decides.
	_ = conn.SetDeadline(time.Now().Add(answerPatience))
	_, _ = io.WriteString(conn, "HEAD / HTTP/1.0\r\n\r\n")
	_, _ = conn.Read(make([]byte, 1))
	conn.Close()
	if conn, err = net.Dial("unix", path); err == nil {
		conn.Close()
	}
	return !errors.Is(err, syscall.ECONNREFUSED) && !errors.Is(err, fs.ErrNotExist)
}

// Listen binds the control socket, in place of one that a dead agent left.
func Listen(path string) (net.Listener, error) {
	if Answers(path) {
		return nil, fmt.Errorf("another agent answers on %s; stop it, or give this one another --socket", path)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != os.ModeSocket {
		return nil, fmt.Errorf("%s is in the way of the control socket; remove it, or give another --socket", path)
	}
	_ = os.Remove(path) // Binding reports what is left.
	config := net.ListenConfig{Control: restrictMode}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, fmt.Errorf("cannot make the control socket: %w; run as root, or give another --socket", err)
	}
	if err := admitReaders(path); err != nil {
		listener.Close()
		return nil, fmt.Errorf("cannot open the control socket to group %s: %w", readersGroup, err)
	}
	return listener, nil
}

func admitReaders(path string) error {
	group, missing := user.LookupGroup(readersGroup)
	if missing == nil && os.Geteuid() == 0 {
		gid, err := strconv.Atoi(group.Gid)
		if err == nil {
			err = os.Chown(path, -1, gid)
		}
		if err != nil {
			return err
		}
		return os.Chmod(path, 0o660)
	}
	return nil
}

// restrictMode keeps others out from the first moment, whatever the umask.
func restrictMode(_, _ string, raw syscall.RawConn) error {
	var chmodErr error
	err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), 0o600) })
	return errors.Join(err, chmodErr)
}
