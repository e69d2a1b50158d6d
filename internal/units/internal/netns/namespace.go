// Package netns gives tasks network namespaces that outlive the agent. Each is
// named by the path on which it is mounted.
package netns

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Exists reports whether a namespace is mounted on path.
func Exists(path string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(path, &stat) == nil && stat.Type == unix.NSFS_MAGIC
}

// EnsureEmpty mounts on path a namespace that has only a loopback interface,
// unless a namespace is there already.
func EnsureEmpty(path string) error {
	if Exists(path) {
		return nil
	}
	if err := create(path); err != nil {
		return fmt.Errorf("cannot create a network namespace, which needs CAP_SYS_ADMIN and CAP_NET_ADMIN: %w", err)
	}
	return nil
}

func create(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		return err
	}
	unshare := func() error { return unix.Unshare(unix.CLONE_NEWNET) }
	return visit(unshare, func() error {
		loopback, err := netlink.LinkByName("lo")
		if err != nil {
			return err
		}
		if err := netlink.LinkSetUp(loopback); err != nil {
			return err
		}
		return unix.Mount(threadNamespace, path, "", unix.MS_BIND, "")
	})
}

// Do calls f with the calling thread inside the namespace. Sockets that f opens
// and processes that it starts stay there.
func Do(path string, f func() error) error {
	target, err := os.Open(path)
	if err != nil {
		return err
	}
	defer target.Close()
	return visit(func() error { return enter(target) }, f)
}

// Remove deletes the namespace and its link, if they exist.
func Remove(path string) error {
	if Exists(path) {
		// The kernel would delete the link too, but only some time later.
		if err := removeLink(path); err != nil {
			return fmt.Errorf("cannot delete link %s: %w", linkName(path), err)
		}
		if err := unix.Unmount(path, unix.MNT_DETACH); err != nil {
			return fmt.Errorf("cannot unmount %s: %w", path, err)
		}
	}
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return os.Remove(path)
}

func visit(leave, f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err == nil {
		defer home.Close()
		err = leave()
	}
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	err = f()
	if stranded := enter(home); stranded != nil {
		// The thread stays locked, so that no other goroutine ever runs on it.
		return fmt.Errorf("cannot return to the host's network namespace: %w", stranded)
	}
	runtime.UnlockOSThread()
	return err
}

func enter(namespace *os.File) error {
	return unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET)
}
