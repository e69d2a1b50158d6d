package policydir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

const (
	entryEvents   = unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVED_FROM | unix.IN_MOVED_TO | unix.IN_ATTRIB
	contentEvents = unix.IN_MODIFY | unix.IN_CLOSE_WRITE | unix.IN_ATTRIB
)

// entry is what an event is about: a name in a watched directory, or with an
// empty name the watched file or directory itself.
type entry struct {
	watch int
	name  string
}

type event struct {
	entry
	mask uint32
}

// inotify watches every name that leads to a policy file, and the file itself.
type inotify struct {
	fd      int
	file    *os.File
	events  chan []event
	entries map[entry]bool
	// directory is the watch on the policy directory, or zero.
	directory int
}

func openInotify() (*inotify, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("%w; raise the sysctl fs.inotify.max_user_instances", err)
	}
	n := &inotify{fd: fd, file: os.NewFile(uintptr(fd), "inotify"), events: make(chan []event)}
	go n.read()
	return n, nil
}

func (n *inotify) close() {
	n.file.Close()
	for range n.events { // Lets read finish.
	}
}

func (n *inotify) read() {
	defer close(n.events)
	buffer := make([]byte, 16<<10)
	for {
		size, err := n.file.Read(buffer)
		if err != nil {
			return
		}
		var batch []event
		for rest := buffer[:size]; len(rest) >= unix.SizeofInotifyEvent; {
			end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(rest[12:]))
			name := string(bytes.TrimRight(rest[unix.SizeofInotifyEvent:end], "\x00"))
			watch := int(int32(binary.NativeEndian.Uint32(rest)))
			batch = append(batch, event{entry{watch, name}, binary.NativeEndian.Uint32(rest[4:])})
			rest = rest[end:]
		}
		n.events <- batch
	}
}

func (n *inotify) concerns(e event) bool {
	return e.mask&unix.IN_Q_OVERFLOW != 0 || n.entries[e.entry] || e.watch == n.directory && isPolicyFile(e.name)
}

// cover replaces the watches by those that dir and the other files need now.
// Each directory is watched before it is looked into, so no change falls
// between the two.
func (n *inotify) cover(dir string, others []string) error {
	stale := n.entries
	n.entries, n.directory = map[entry]bool{}, 0
	var problem error
	add := func(path string, mask uint32) int {
		watch, err := unix.InotifyAddWatch(n.fd, path, mask|unix.IN_MASK_ADD|unix.IN_DONT_FOLLOW)
		switch {
		case err == nil:
			n.entries[entry{watch: watch}] = true
			return watch
		case errors.Is(err, unix.ENOSPC):
			problem = errors.New("no inotify watches are left; raise the sysctl fs.inotify.max_user_watches")
		case !errors.Is(err, unix.ENOENT):
			problem = fmt.Errorf("%s: %w", path, err)
		}
		return 0
	}
	// A path that leads nowhere is watched as far as it goes.
	follow := func(path string, mask uint32) int {
		resolved, err := resolve(path, func(parent, name string) error {
			n.entries[entry{add(parent, entryEvents), name}] = true
			return nil
		})
		if err != nil {
			return 0
		}
		return add(resolved, mask)
	}

	n.directory = follow(dir, entryEvents|contentEvents)
	names, _ := policyNames(dir) // Read reports why a directory cannot be listed.
	for _, name := range names {
		follow(dir+string(filepath.Separator)+name, contentEvents)
	}
	for _, path := range others {
		follow(path, contentEvents)
	}
	for old := range stale {
		if old.name == "" && !n.entries[old] {
			_, _ = unix.InotifyRmWatch(n.fd, uint32(old.watch)) // The watch of a deleted file is gone already.
		}
	}
	return problem
}
