// Package history keeps the records from before a store was made, in one file that never changes.
//
// A fresh JetStream store starts where the old one ended. Copying the old records into it would
// cost a sync each; writing them here costs one. A backup carries the same format.
package history

import (
	"bufio"
	"errors"
	"io"
	"os"
	"sort"
	"sync"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/record"
)

const format disk.Format = "rel-history 1\n"

// Encode writes records, and an end mark that tells a whole history from a truncated one.
func Encode(w io.Writer, records record.Sequence) error {
	if err := format.Write(w); err != nil {
		return err
	}
	var buf []byte
	for r, err := range records {
		if err != nil {
			return err
		}
		buf = r.Append(buf[:0])
		if _, err := w.Write(buf); err != nil {
			return err
		}
	}
	_, err := w.Write(record.Record{}.Append(nil))
	return err
}

// Decode yields what Encode wrote.
func Decode(r io.Reader) record.Sequence {
	return func(yield func(record.Record, error) bool) {
		if err := format.Expect(r); err != nil {
			yield(record.Record{}, err)
			return
		}
		frames(r)(yield)
	}
}

func frames(r io.Reader) record.Sequence {
	return func(yield func(record.Record, error) bool) {
		var last record.Position
		for {
			next, err := record.Read(r)
			if err == nil && next.Position == 0 {
				return
			}
			if err == nil && next.Position <= last {
				err = disk.ErrDamaged
			}
			if !yield(next, err) || err != nil {
				return
			}
			last = next.Position
		}
	}
}

// None is the empty sequence.
func None(func(record.Record, error) bool) {}

// Write stores the newest limit bytes of records at path, and reads them back to verify them.
func Write(path string, records record.Sequence, limit int64) error {
	if err := disk.Replace(path, func(w io.Writer) error { return Encode(w, records) }); err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	written := Decode(bufio.NewReader(file))
	if excess := info.Size() - limit; excess > 0 {
		return Write(path, skip(written, excess), limit)
	}
	for _, err := range written {
		if err != nil {
			return errors.Join(err, os.Remove(path))
		}
	}
	return nil
}

func skip(records record.Sequence, bytes int64) record.Sequence {
	return func(yield func(record.Record, error) bool) {
		for r, err := range records {
			if err == nil && bytes > 0 {
				bytes -= int64(r.Size())
			} else if !yield(r, err) {
				return
			}
		}
	}
}

// File reads a history. It remembers where pages began, so that reading on costs no search.
type File struct {
	Path string

	mu    sync.Mutex
	marks []mark // ascending
}

type mark struct {
	position record.Position
	offset   int64
}

// Read returns a page of the records after a position; none if the history ends there.
func (f *File) Read(after record.Position) ([]record.Record, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file, err := os.Open(f.Path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := format.Expect(file); err != nil {
		return nil, err
	}
	offset := int64(len(format))
	if i := sort.Search(len(f.marks), func(i int) bool { return f.marks[i].position > after+1 }); i > 0 {
		offset = f.marks[i-1].offset
	}
	if _, err := file.Seek(offset, io.SeekStart); err != nil {
		return nil, err
	}
	var page []record.Record
	size := 0
	for r, err := range frames(bufio.NewReader(file)) {
		if err != nil && len(page) == 0 {
			return nil, err
		}
		if err != nil || size >= record.PageBytes || len(page) == record.PageRecords {
			break
		}
		if n := len(f.marks); n == 0 || offset > f.marks[n-1].offset+record.PageBytes/8 {
			f.marks = append(f.marks, mark{r.Position, offset})
		}
		offset += int64(r.Size())
		if r.Position > after {
			page = append(page, r)
			size += r.Size()
		}
	}
	return page, nil
}
