package server

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/user"
	"strconv"

	"golang.org/x/sys/unix"
)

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
