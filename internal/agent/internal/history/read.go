package history

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"iter"
	"os"
	"slices"

	"rel/internal/notice"
	"rel/internal/supervisor"
)

// readBlock is how much of a file is read at a time.
const readBlock = 64 << 10

// Backward yields the entries, newest first. Damaged lines are passed over.
func (h *History) Backward() iter.Seq[supervisor.Entry] {
	return h.backward(func(supervisor.Entry) bool { return true }, func([]byte) (match, more bool) { return true, true })
}

// backward asks matches about the entries in memory, and sift about the lines on disk.
func (h *History) backward(matches func(supervisor.Entry) bool, sift func(line []byte) (match, more bool)) iter.Seq[supervisor.Entry] {
	return func(yield func(supervisor.Entry) bool) {
		unwritten, parts := h.open()
		defer func() {
			for _, part := range parts {
				part.file.Close()
			}
		}()
		for _, entry := range slices.Backward(unwritten) {
			if matches(entry) && !yield(entry) {
				return
			}
		}
		for _, part := range parts {
			for line := range linesBackward(part.file, part.size) {
				match, more := sift(line)
				if !more || match && !yieldLine(line, yield) {
					return
				}
			}
		}
	}
}

func yieldLine(line []byte, yield func(supervisor.Entry) bool) (more bool) {
	var entry supervisor.Entry
	return json.Unmarshal(line, &entry) != nil || yield(entry)
}

type part struct {
	file *os.File
	size int64
}

// open pins the history as it is now, so that writers need not wait for a reader.
func (h *History) open() (unwritten []supervisor.Entry, parts []part) {
	h.disk.Lock()
	defer h.disk.Unlock()
	for n := range files {
		file, err := os.Open(h.path(n))
		if err != nil {
			continue
		}
		size, _ := file.Seek(0, io.SeekEnd)
		parts = append(parts, part{file, size})
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.unwritten, parts
}

func linesBackward(file io.ReaderAt, end int64) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var rest []byte
		for end > 0 {
			block := make([]byte, min(readBlock, end))
			end -= int64(len(block))
			if _, err := file.ReadAt(block, end); err != nil {
				return
			}
			rest = slices.Concat(block, rest)
			for cut := bytes.LastIndexByte(rest, '\n'); cut >= 0; cut = bytes.LastIndexByte(rest, '\n') {
				if !yield(rest[cut+1:]) {
					return
				}
				rest = rest[:cut]
			}
		}
		yield(rest)
	}
}

// Tail lists, oldest first, the last entries that match among those of events
// after a given one, and gives the number of the newest event seen.
func (h *History) Tail(after uint64, limit int, match func(supervisor.Entry) bool) (entries []supervisor.Entry, newest uint64) {
	newest = after
	for entry := range h.Backward() {
		newest = max(newest, entry.Event)
		if entry.Event <= after || len(entries) == limit {
			break
		}
		if match(entry) {
			entries = append(entries, entry)
		}
	}
	slices.Reverse(entries)
	return entries, newest
}

// Follow passes on the entries that match, of events after a given one, until
// ctx ends, the history is closed or deliver fails.
func (h *History) Follow(ctx context.Context, after uint64, match func(supervisor.Entry) bool, deliver func([]supervisor.Entry) error) error {
	appended := notice.New()
	h.mu.Lock()
	h.followers[appended] = struct{}{}
	h.mu.Unlock()
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.followers, appended)
	}()
	for {
		var entries []supervisor.Entry
		if entries, after = h.Tail(after, maxUnwritten, match); len(entries) > 0 {
			if err := deliver(entries); err != nil {
				return err
			}
		}
		select {
		case <-appended:
		case <-h.closed:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
}
