package backbone

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"rel/internal/supervisor/backbone/internal/disk"
)

const (
	outboxFormat  disk.Format = "rel-outbox 1\n"
	outboxStart               = int64(len(outboxFormat))
	outboxReserve             = 1 << 20
	outboxLimit               = 32 << 20
	outboxTagSize             = 8
)

// ErrOutboxFull reports that an outbox holds its limit of 32 MiB.
var ErrOutboxFull = errors.New("the outbox is full; restore the log's disk or quorum")

// Outbox holds records on the local disk while the log cannot take them.
// Its first MiB is allocated in advance and overwritten in place, so it works on a full disk.
type Outbox struct {
	path string

	mu      sync.Mutex
	records [][]byte
	end     int64
	// tag starts every frame since the last Clear, which tells them from older frames further on.
	tag [outboxTagSize]byte
}

// OpenOutbox reads the outbox in dir, up to the first torn or damaged record.
// If the disk has no room for a new one, Add reports that.
func OpenOutbox(dir string) (*Outbox, error) {
	o := &Outbox{path: filepath.Join(dir, "outbox")}
	o.reset()
	switch err := o.load(); {
	case errors.Is(err, os.ErrNotExist), errors.Is(err, disk.ErrDamaged):
		_ = os.Remove(o.path)
		_ = o.create()
	case err != nil:
		return nil, fmt.Errorf("cannot read %s: %w", o.path, err)
	}
	return o, nil
}

func (o *Outbox) reset() {
	o.records, o.end = nil, outboxStart
	_, _ = rand.Read(o.tag[:]) // never fails
}

func (o *Outbox) load() error {
	file, err := os.Open(o.path)
	if err != nil {
		return err
	}
	defer file.Close()
	r := bufio.NewReader(io.LimitReader(file, outboxLimit))
	if err := outboxFormat.Expect(r); err != nil {
		return err
	}
	for {
		payload, err := disk.ReadFrame(r, outboxTagSize+MaxRecord)
		if err != nil && !errors.Is(err, disk.ErrDamaged) {
			return err
		}
		if len(payload) < outboxTagSize || len(o.records) > 0 && !bytes.HasPrefix(payload, o.tag[:]) {
			return nil
		}
		copy(o.tag[:], payload)
		o.records = append(o.records, payload[outboxTagSize:])
		o.end += int64(disk.FrameOverhead + len(payload))
	}
}

func (o *Outbox) appendFrame(buf, data []byte) []byte {
	return disk.AppendFrame(buf, slices.Concat(o.tag[:], data))
}

func (o *Outbox) create() error {
	content := []byte(outboxFormat)
	for _, data := range o.records {
		content = o.appendFrame(content, data)
	}
	content = append(content, make([]byte, max(0, outboxReserve-len(content)))...)
	return disk.Replace(o.path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// overwrite writes in place and syncs, first making the file again if it has been deleted.
func (o *Outbox) overwrite(offset int64, content []byte) error {
	if _, err := os.Stat(o.path); err != nil {
		if err := o.create(); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(o.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(content, offset); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// Add stores a record, synced.
func (o *Outbox) Add(data []byte) error {
	if err := checkRecord(data); err != nil {
		return err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	frame := o.appendFrame(nil, data)
	if o.end+int64(len(frame)) > outboxLimit {
		return ErrOutboxFull
	}
	if err := o.overwrite(o.end, frame); err != nil {
		return fmt.Errorf("cannot add to the outbox: %w", err)
	}
	o.records = append(o.records, bytes.Clone(data))
	o.end += int64(len(frame))
	return nil
}

// Records returns what has been added since the last Clear, oldest first.
func (o *Outbox) Records() [][]byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.records)
}

// Clear empties the outbox.
func (o *Outbox) Clear() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.records) == 0 {
		return nil
	}
	if err := o.overwrite(outboxStart, make([]byte, disk.FrameOverhead)); err != nil {
		return fmt.Errorf("cannot clear the outbox: %w", err)
	}
	o.reset()
	return os.Truncate(o.path, outboxReserve)
}
