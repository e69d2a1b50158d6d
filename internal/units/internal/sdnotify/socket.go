// Package sdnotify is the receiving end of systemd's sd_notify protocol.
package sdnotify

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
)

const (
	// maxMessage is systemd's limit. Longer messages are dropped.
	maxMessage = 4096
	// A socket is read at most burst times a window, so that a flood costs the
	// agent little and blocks only its sender.
	burst  = 64
	window = 50 * time.Millisecond
	// maxPath is what struct sockaddr_un holds.
	maxPath = 107
)

// Socket receives the messages of one task.
type Socket struct {
	// Address is the value for NOTIFY_SOCKET.
	Address string
	file    *os.File
}

// NewAddress makes up an address in dir that cannot be guessed. It is in the
// abstract namespace if dir is empty, or too long a path for a socket.
func NewAddress(dir string) string {
	name := rand.Text()[:16]
	if path := filepath.Join(dir, name); dir != "" && len(path) <= maxPath {
		return path
	}
	return "@rel-" + name
}

// Abstract reports whether an address is tied to the agent's network namespace.
func Abstract(address string) bool { return strings.HasPrefix(address, "@") }

// Listen binds an address, in the place of any socket that was there.
func Listen(address string) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSPIDFD, 1) // Linux 6.5
	if err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1), bind(fd, address)); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot listen on %s: %w", address, err), unix.Close(fd))
	}
	return &Socket{Address: address, file: os.NewFile(uintptr(fd), address)}, nil
}

func bind(fd int, address string) error {
	if Abstract(address) {
		return unix.Bind(fd, &unix.SockaddrUnix{Name: address})
	}
	// The name that is bound shows in /proc/net/unix, so it is not the real one.
	decoy := NewAddress(filepath.Dir(address))
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: decoy}); err != nil {
		return err
	}
	// A daemon may change its user before it speaks.
	return errors.Join(os.Chmod(decoy, 0o666), os.Rename(decoy, address))
}

// Close ends Serve.
func (s *Socket) Close() { _ = s.file.Close() }

// Serve calls receive whenever a message waits, until the socket is closed.
// Receive is to call Drain, and return its result.
func (s *Socket) Serve(receive func(limit int) int) {
	for {
		began := time.Now()
		for left := burst; left > 0; left -= max(receive(left), 1) {
			if kernel.Await(context.Background(), s.file, kernel.Readable) != nil {
				return
			}
		}
		time.Sleep(window - time.Since(began))
	}
}

// Drain hands over the waiting messages, up to a limit, and counts them. It
// closes descriptors that come with one, which is the answer to BARRIER=1.
func (s *Socket) Drain(limit int, handle func(Message)) (count int) {
	_ = kernel.WithFD(s.file, func(fd int) error {
		// The kernel closes the descriptors for which there is no room here.
		var text [maxMessage]byte
		var control [256]byte
		for ; count < limit; count++ {
			n, controlLength, flags, _, err := unix.Recvmsg(fd, text[:], control[:], unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
			if err != nil {
				return err
			}
			message := parse(string(text[:n]))
			message.Sender = readControl(control[:controlLength])
			if flags&unix.MSG_TRUNC == 0 {
				handle(message)
			}
		}
		return nil
	})
	return count
}

func readControl(control []byte) (sender Sender) {
	parts, _ := unix.ParseSocketControlMessage(control)
	for _, part := range parts {
		switch part.Header.Type {
		case unix.SCM_CREDENTIALS:
			if credentials, err := unix.ParseUnixCredentials(&part); err == nil {
				sender.PID = int(credentials.Pid)
			}
		case unix.SCM_RIGHTS:
			fds, _ := unix.ParseUnixRights(&part)
			for _, fd := range fds {
				_ = unix.Close(fd)
			}
		case unix.SCM_PIDFD:
			sender.Cgroup = cgroupOf(part.Data)
		}
	}
	return sender
}

// cgroupOf reads and closes a pidfd. The kernel sends a negative errno if it has none.
func cgroupOf(encoded []byte) uint64 {
	if len(encoded) < 4 {
		return 0
	}
	pidfd := int(int32(binary.NativeEndian.Uint32(encoded)))
	if pidfd < 0 {
		return 0
	}
	defer unix.Close(pidfd)
	info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_CGROUPID | unix.PIDFD_INFO_EXIT}
	if unix.IoctlPidfdInfo(pidfd, &info) != nil || info.Mask&unix.PIDFD_INFO_CGROUPID == 0 {
		return 0
	}
	return info.Cgroupid
}
