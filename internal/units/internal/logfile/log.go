// Package logfile keeps the output of tasks. A task appends straight to its
// file, so it never waits for the agent; the agent cuts the front off.
package logfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// leastFree is the space below which a disk counts as full.
	leastFree = 64 << 10
	// block is a multiple of every common file system's block size.
	block = 64 << 10
)

// Log is the output of one task, over all its instances.
type Log struct {
	path    string
	limit   int64
	watcher *Watcher

	mu   sync.Mutex
	file *os.File // nil until there is output
	// inMemory is why the file is not on the disk, or nil if it is.
	inMemory error
	// dropped counts the bytes that came before the file's offset 0.
	dropped int64
	// grown is closed, and replaced, when there may be more to read.
	grown chan struct{}
	watch int
	timer *time.Timer
	// trimmed says that the last look found the file over its limit.
	trimmed bool
	marks   []mark
}

// Open finds a task's log, which is kept to about limit bytes. If an instance
// is running, pid is its main process, which may hold a file that has no name.
func (w *Watcher) Open(path string, limit int64, pid int) *Log {
	l := &Log{path: path, limit: limit, watcher: w, grown: make(chan struct{})}
	l.mu.Lock()
	defer l.mu.Unlock()
	held := fmt.Sprintf("/proc/%d/fd/1", pid)
	link, _ := os.Readlink(held)
	name, inMemory := strings.CutPrefix(filepath.Base(link), "memfd:")
	if strings.HasPrefix(name, filepath.Base(path)) {
		if file, err := os.OpenFile(held, os.O_RDWR, 0); err == nil {
			if inMemory {
				l.inMemory = fmt.Errorf("%s could not be written when the task started", path)
			}
			l.use(file)
			return l
		}
	}
	if file, err := os.OpenFile(path, os.O_RDWR, 0); err == nil {
		l.use(file)
	}
	return l
}

// Writer opens the log for a new instance. If the disk cannot take the output,
// it goes to memory, so that the task's writes still succeed.
func (l *Log) Writer() (*os.File, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	writer, problem := l.openOnDisk()
	if problem == nil {
		return writer, nil
	}
	if l.inMemory == nil {
		fd, err := unix.MemfdCreate(filepath.Base(l.path), unix.MFD_CLOEXEC)
		if err != nil {
			return os.OpenFile(os.DevNull, os.O_WRONLY, 0)
		}
		l.inMemory = problem
		l.use(os.NewFile(uintptr(fd), l.path))
	}
	return l.reopen()
}

func (l *Log) openOnDisk() (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(l.path), 0o700); err != nil {
		return nil, err
	}
	if err := l.checkSpace(); err != nil {
		return nil, err
	}
	if !l.atPath() {
		file, err := os.OpenFile(l.path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		l.inMemory = nil
		l.use(file)
	}
	return l.reopen()
}

// reopen gives a task a description of its own, whose flags it may change.
func (l *Log) reopen() (*os.File, error) {
	return os.OpenFile(procPath(l.file), os.O_WRONLY|os.O_APPEND, 0)
}

func (l *Log) checkSpace() error {
	var disk unix.Statfs_t
	if unix.Statfs(filepath.Dir(l.path), &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < leastFree {
		return fmt.Errorf("the disk of %s is full", filepath.Dir(l.path))
	}
	return nil
}

func (l *Log) atPath() bool {
	named, err := os.Stat(l.path)
	if err != nil || l.file == nil {
		return false
	}
	open, err := l.file.Stat()
	return err == nil && os.SameFile(named, open)
}

// Problem says what is wrong with the log, if anything.
func (l *Log) Problem() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file == nil {
		return ""
	}
	if l.inMemory != nil {
		return fmt.Sprintf("output is kept in memory only: %v; mend the disk, then restart the task", l.inMemory)
	}
	if err := l.checkSpace(); err != nil {
		return fmt.Sprintf("output is being lost: %v; free some space", err)
	}
	if !l.atPath() {
		return fmt.Sprintf("%s was deleted or moved; relctl logs still works, and the next start makes a new file", l.path)
	}
	return ""
}

// Close stops capping the log.
func (l *Log) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.use(nil)
}

func (l *Log) use(file *os.File) {
	if l.file != nil {
		_, end := l.extent()
		l.dropped += end
		l.watcher.disarm(l)
		_ = l.file.Close()
	}
	l.file = file
	l.tend()
}

// tend runs soon after every write, with the lock held.
func (l *Log) tend() {
	if l.file == nil {
		return
	}
	l.watcher.arm(l)
	l.trim()
	close(l.grown)
	l.grown = make(chan struct{})
}

// trim drops all but half the limit. The first two ways lose nothing that is
// written meanwhile, and none needs free space.
func (l *Log) trim() {
	start, end := l.extent()
	if l.trimmed = end-start > l.limit; !l.trimmed {
		return
	}
	fd, cut := int(l.file.Fd()), (end-l.limit/2)/block*block
	switch {
	case unix.Fallocate(fd, unix.FALLOC_FL_COLLAPSE_RANGE, 0, cut) == nil:
		l.dropped += cut
	case unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, cut) == nil:
	case l.file.Truncate(0) == nil:
		l.dropped += end
	}
}

// extent gives the offsets of the file's data, which may begin after a hole.
func (l *Log) extent() (start, end int64) {
	if l.file == nil {
		return 0, 0
	}
	end, _ = l.file.Seek(0, unix.SEEK_END)
	start, _ = l.file.Seek(0, unix.SEEK_DATA)
	return min(start, end), end
}

func procPath(file *os.File) string { return fmt.Sprint("/proc/self/fd/", file.Fd()) }
