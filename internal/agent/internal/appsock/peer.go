package appsock

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"rel/internal/wire"
)

var errPeerGone = wire.ReplyError{Code: wire.Stranger, Text: "the process that connected has ended; keep it alive until it has its reply"}

// identify names the task of the process that made a connection.
func identify(conn *net.UnixConn, owner Owner) (task string, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return "", err
	}
	if closed := raw.Control(func(socket uintptr) { task, err = identifySocket(int(socket), owner) }); closed != nil {
		return "", closed
	}
	return task, err
}

func identifySocket(socket int, owner Owner) (string, error) {
	peer, err := unix.GetsockoptUcred(socket, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return "", err
	}
	if peer.Pid == 0 {
		return "", wire.ReplyError{Code: wire.Stranger, Text: "the agent cannot see into this PID namespace; connect from a process of the task"}
	}
	task, owned := owner(int(peer.Pid))
	// The answer is about the peer only if its PID has not been reused by now.
	switch held, err := holdsPID(socket, peer); {
	case err != nil:
		return "", err
	case !held:
		return "", errPeerGone
	case !owned:
		return "", wire.ReplyError{Code: wire.Stranger, Text: fmt.Sprintf("process %d belongs to no task; connect from a service that the policy declares", peer.Pid)}
	}
	return task, nil
}

// holdsPID says whether the process that connected still has its PID.
func holdsPID(socket int, peer *unix.Ucred) (bool, error) {
	pidfd, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_PEERPIDFD)
	switch {
	case errors.Is(err, unix.ENOPROTOOPT):
		return sameUser(peer), nil
	case errors.Is(err, unix.ESRCH), errors.Is(err, unix.EINVAL):
		return false, nil
	case err != nil:
		return false, err
	}
	defer unix.Close(pidfd)
	// Signal 0 only asks. An agent without privileges may not signal the peer.
	return !errors.Is(unix.PidfdSendSignal(pidfd, 0, nil, 0), unix.ESRCH), nil
}

// sameUser is the best that kernels before 6.5 allow: whoever has the PID now
// is of the user that connected, who could act in its name anyway.
func sameUser(peer *unix.Ucred) bool {
	info, err := os.Stat(fmt.Sprint("/proc/", peer.Pid))
	return err == nil && (peer.Uid == 0 || peer.Uid == info.Sys().(*syscall.Stat_t).Uid)
}
