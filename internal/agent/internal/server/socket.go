package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// readersGroup may connect, and so read.
const readersGroup = "rel"

// Answers reports whether an agent listens on a socket.
func Answers(path string) bool {
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return err == nil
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

// peer is the user at the other end of a connection, as the kernel gives it.
type peer struct {
	uid   uint32
	pid   int32
	known bool
}

type peerKey struct{}

func withPeer(ctx context.Context, conn net.Conn) context.Context {
	var p peer
	if socket, ok := conn.(*net.UnixConn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { // An unknown peer has no privilege.
				if credentials, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
					p = peer{credentials.Uid, credentials.Pid, true}
				}
			})
		}
	}
	return context.WithValue(ctx, peerKey{}, p)
}

func peerOf(ctx context.Context) peer {
	p, _ := ctx.Value(peerKey{}).(peer)
	return p
}

func (p peer) privileged() bool { return p.known && (p.uid == 0 || int(p.uid) == os.Geteuid()) }

// name is that of the person: who logged in, even after sudo.
func (p peer) name() string {
	id := strconv.Itoa(int(p.uid))
	const nobodyLoggedIn = "4294967295"
	if login, err := os.ReadFile(fmt.Sprintf("/proc/%d/loginuid", p.pid)); err == nil && len(login) > 0 && string(login) != nobodyLoggedIn {
		id = string(login)
	}
	if u, err := user.LookupId(id); err == nil {
		return u.Username
	}
	return "uid " + id
}

// restrictMode keeps others out from the first moment, whatever the umask.
func restrictMode(_, _ string, raw syscall.RawConn) error {
	var chmodErr error
	err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), 0o600) })
	return errors.Join(err, chmodErr)
}
