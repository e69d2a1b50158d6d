// Package guard enforces the lease of exclusive tasks from a process of its
// own, so that they die on time even when the agent is dead or frozen.
//
// The agent and the guard share a directory on a memory file system. It holds
// the deadline, in a file that both map, and a list of what to kill. Neither
// side ever takes a lock, since the other could be frozen while holding it.
// Whichever first sees the deadline pass enforces it.
package guard

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
)

// format is the version of everything in the directory.
const format = 1

// words is the layout of the mapped file.
type words struct {
	format atomic.Int64
	// deadline is on CLOCK_BOOTTIME. It is zero once its passing is enforced.
	deadline atomic.Int64
	// lapses condemns every target that was admitted under a lower count.
	lapses atomic.Int64
	// shift dismisses every guard that was launched under another number.
	shift atomic.Int64
	boot  [40]byte
	// round is when the guard began what it is doing, or zero while it sleeps.
	round atomic.Int64
}

// board is one process's view of the shared directory.
type board struct {
	*words
	dir     string
	file    *os.File
	mapping []byte
}

func openBoard(dir string, flags int) (*board, error) {
	file, err := os.OpenFile(filepath.Join(dir, "deadline"), os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	mapping, err := mapWords(file)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	b := &board{words: (*words)(unsafe.Pointer(&mapping[0])), dir: dir, file: file, mapping: mapping}
	b.format.CompareAndSwap(0, format)
	if found := b.format.Load(); found != format {
		return nil, errors.Join(fmt.Errorf("%s has format %d, and this version reads %d; reboot, or install the version that wrote it", file.Name(), found, format), b.close())
	}
	return b, nil
}

func mapWords(file *os.File) ([]byte, error) {
	const size = int(unsafe.Sizeof(words{}))
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() < int64(size) {
		// Writing claims the space now. With a hole, a full disk would be a SIGBUS later.
		if _, err := file.WriteAt(make([]byte, size), 0); err != nil {
			return nil, err
		}
	}
	return unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func (b *board) close() error {
	return errors.Join(unix.Munmap(b.mapping), b.file.Close())
}

// forgetEarlierBoot matters where the directory is not on a memory file system.
func (b *board) forgetEarlierBoot() error {
	id, err := kernel.BootID()
	if err != nil {
		return err
	}
	var boot [len(b.boot)]byte
	copy(boot[:], id)
	if boot == b.boot {
		return nil
	}
	b.deadline.Store(0)
	b.round.Store(0)
	if err := errors.Join(os.RemoveAll(b.targetDir()), os.RemoveAll(b.addressPath())); err != nil {
		return err
	}
	b.boot = boot
	return nil
}

// enforce acts on a deadline that has passed, and returns the one that stands.
func (b *board) enforce() (time.Duration, error) {
	var err error
	for {
		lapses, deadline := b.lapses.Load(), b.deadline.Load()
		if deadline == 0 || time.Duration(deadline) > kernel.SinceBoot() {
			return time.Duration(deadline), err
		}
		err = b.lapse(lapses, deadline)
	}
}

// lapse clears the deadline last, so that the other side repeats the work if
// this one is stopped half way.
func (b *board) lapse(lapses, deadline int64) error {
	b.lapses.CompareAndSwap(lapses, lapses+1)
	err := b.sweep()
	b.deadline.CompareAndSwap(deadline, 0)
	return err
}

// bellPath names the FIFO that the guard of a shift listens to. That it has a
// reader shows that the guard is alive.
func (b *board) bellPath(shift int64) string {
	return filepath.Join(b.dir, "bell-"+strconv.FormatInt(shift, 10))
}

// ring wakes the guard of a shift, and reports whether there is one.
func (b *board) ring(shift int64) bool {
	bell, err := unix.Open(b.bellPath(shift), unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(bell)
	_, err = unix.Write(bell, []byte{0})
	return !errors.Is(err, unix.EPIPE)
}
