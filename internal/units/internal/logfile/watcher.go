package logfile

import (
	"encoding/binary"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
)

// The times from a write to the look at its file. Each look arms one inotify
// event, so a task that writes all the time costs no more than this.
const (
	calmDelay  = 50 * time.Millisecond
	floodDelay = 5 * time.Millisecond
	// blindDelay is for files that inotify cannot watch.
	blindDelay = 250 * time.Millisecond
)

// Watcher looks after any number of logs with one inotify instance.
type Watcher struct {
	inotify *os.File // nil if the user has too many

	mu    sync.Mutex
	armed map[int]*Log
}

// NewWatcher returns a Watcher that must be closed, after its logs.
func NewWatcher() *Watcher {
	w := &Watcher{armed: map[int]*Log{}}
	if fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC); err == nil {
		w.inotify = os.NewFile(uintptr(fd), "inotify")
		go w.run()
	}
	return w
}

// Close releases the inotify instance.
func (w *Watcher) Close() { _ = w.inotify.Close() }

func (w *Watcher) run() {
	// Events about a file, unlike those about a directory, carry no name.
	buffer := make([]byte, 256*unix.SizeofInotifyEvent)
	for {
		n, err := w.inotify.Read(buffer)
		if err != nil {
			return
		}
		for event := buffer[:n]; len(event) > 0; event = event[unix.SizeofInotifyEvent:] {
			for _, l := range w.take(int(int32(binary.NativeEndian.Uint32(event)))) {
				go l.written()
			}
		}
	}
}

// take returns the logs that an event concerns: all, if the queue overflowed.
func (w *Watcher) take(watch int) (logs []*Log) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if l, ok := w.armed[watch]; ok {
		delete(w.armed, watch)
		return []*Log{l}
	}
	if overflow := watch < 0; overflow {
		for _, l := range w.armed {
			logs = append(logs, l)
		}
	}
	return logs
}

func (l *Log) written() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tendIn(calmDelay)
}

func (l *Log) tendIn(delay time.Duration) {
	if l.trimmed {
		delay = floodDelay
	}
	if l.timer != nil {
		l.timer.Reset(delay)
		return
	}
	l.timer = time.AfterFunc(delay, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.tend()
	})
}

// arm has the log tended after its next write.
func (w *Watcher) arm(l *Log) {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := l.inMemory // Some kernels send no events about such a file.
	if err == nil {
		err = kernel.WithFD(w.inotify, func(fd int) (err error) {
			l.watch, err = unix.InotifyAddWatch(fd, procPath(l.file), unix.IN_MODIFY|unix.IN_ONESHOT)
			return err
		})
	}
	if err != nil {
		l.tendIn(blindDelay)
		return
	}
	w.armed[l.watch] = l
}

func (w *Watcher) disarm(l *Log) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.armed[l.watch] == l {
		delete(w.armed, l.watch)
		_ = kernel.WithFD(w.inotify, func(fd int) error {
			_, err := unix.InotifyRmWatch(fd, uint32(l.watch))
			return err
		})
	}
}
