// Package history keeps the entries that folding the log has produced, as they
// were when they were decided, in a few files of bounded size. It is derived
// data: an agent writes again whatever is missing after its last snapshot.
package history

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
)

const (
	// The newest of the files is number 0. "v1" in their names is the format.
	files    = 8
	fileSize = 4 << 20
	// maxUnwritten bounds the entries that wait for a slow or full disk.
	maxUnwritten = 50_000
	// Entries are written together, after linger or once there are fullBatch.
	// That keeps the disk out of the way of the recovery that they tell of.
	linger    = time.Second
	fullBatch = 1000
)

// History is safe for concurrent use.
type History struct {
	dir string

	// disk orders the writers and readers of the files.
	disk sync.Mutex

	mu        sync.Mutex
	unwritten []supervisor.Entry
	last      uint64
	problem   error
	followers map[notice.Signal]struct{}

	toWrite, batchFull notice.Signal

	closed chan struct{}
	done   chan struct{}
}

// Open opens the history of one log. That of any other is set aside.
func Open(parent, lineage string) *History {
	h := &History{
		dir: filepath.Join(parent, "history"), followers: map[notice.Signal]struct{}{},
		toWrite: notice.New(), batchFull: notice.New(), closed: make(chan struct{}), done: make(chan struct{}),
	}
	h.problem = h.claim(lineage)
	for entry := range h.Backward() {
		h.last = entry.Event
		break
	}
	go h.run()
	return h
}

func (h *History) claim(lineage string) error {
	marker := filepath.Join(h.dir, "lineage")
	owner, err := os.ReadFile(marker)
	if string(owner) == lineage && err == nil {
		return nil
	}
	if len(owner) > 0 {
		if err := errors.Join(os.RemoveAll(h.dir+".old"), os.Rename(h.dir, h.dir+".old")); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return err
	}
	return os.WriteFile(marker, []byte(lineage), 0o600)
}

func (h *History) path(n int) string { return filepath.Join(h.dir, fmt.Sprintf("v1.%d.jsonl", n)) }

// Append adds the entries of one event, unless they are there already. It
// never waits for the disk.
func (h *History) Append(entries []supervisor.Entry) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(entries) == 0 || entries[0].Event <= h.last {
		return
	}
	h.last = entries[0].Event
	if len(h.unwritten) < maxUnwritten {
		h.unwritten = append(h.unwritten, entries...)
	}
	h.toWrite.Raise()
	if len(h.unwritten) >= fullBatch && h.problem == nil {
		h.batchFull.Raise()
	}
	for follower := range h.followers {
		follower.Raise()
	}
}

// Problem says why entries cannot be written, or is nil.
func (h *History) Problem() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.problem
}

// Sync makes all entries outlast a power cut.
func (h *History) Sync() error { return h.flush(true) }

// Close writes what is left.
func (h *History) Close() error {
	close(h.closed)
	<-h.done
	return h.Sync()
}

func (h *History) run() {
	defer close(h.done)
	for {
		select {
		case <-h.toWrite:
		case <-h.closed:
			return
		}
		select {
		case <-time.After(linger):
		case <-h.batchFull:
		case <-h.closed:
			return
		}
		_ = h.flush(false) // Problem reports it, and the next flush tries again.
	}
}

func (h *History) flush(sync bool) error {
	h.disk.Lock()
	defer h.disk.Unlock()
	h.mu.Lock()
	batch := h.unwritten
	h.mu.Unlock()

	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, entry := range batch {
		if err := encoder.Encode(entry); err != nil {
			return err
		}
	}
	err := h.write(lines.Bytes(), sync)

	h.mu.Lock()
	defer h.mu.Unlock()
	if h.problem = err; err == nil {
		h.unwritten = slices.Clone(h.unwritten[len(batch):])
	}
	return err
}

// write opens the file each time, so that one that was deleted is made again.
func (h *History) write(lines []byte, sync bool) error {
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(h.path(0), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// A power cut may have left half a line.
	if last := []byte{'\n'}; info.Size() > 0 && len(lines) > 0 {
		if _, err := file.ReadAt(last, info.Size()-1); err != nil || last[0] != '\n' {
			lines = append([]byte{'\n'}, lines...)
		}
	}
	if _, err := file.Write(lines); err != nil {
		return errors.Join(err, file.Truncate(info.Size()))
	}
	full := info.Size()+int64(len(lines)) >= fileSize
	if sync || full {
		if err := file.Sync(); err != nil {
			return errors.Join(err, file.Truncate(info.Size()))
		}
	}
	if full {
		h.rotate()
	}
	return nil
}

// rotate leaves a file that cannot be moved to the next write.
func (h *History) rotate() {
	for n := files - 1; n > 0; n-- {
		if err := os.Rename(h.path(n-1), h.path(n)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return
		}
	}
}
