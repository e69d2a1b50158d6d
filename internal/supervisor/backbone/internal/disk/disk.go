// Package disk holds what all of the backbone's own files share: checksummed
// frames, a versioned first line, and atomic replacement.
package disk

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
)

// FrameOverhead is the length and the checksum that precede a frame's payload.
const FrameOverhead = 8

// ErrDamaged reports bytes that are cut short or fail their checksum.
var ErrDamaged = errors.New("the data is damaged or cut short")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// The length is summed too, so that a run of zeros is not a valid frame.
func checksum(length, payload []byte) uint32 {
	return crc32.Update(crc32.Checksum(length, castagnoli), castagnoli, payload)
}

// AppendFrame appends payload to buf as one frame.
func AppendFrame(buf, payload []byte) []byte {
	buf = binary.BigEndian.AppendUint32(buf, uint32(len(payload)))
	buf = binary.BigEndian.AppendUint32(buf, checksum(buf[len(buf)-4:], payload))
	return append(buf, payload...)
}

// WriteFrame writes payload as one frame.
func WriteFrame(w io.Writer, payload []byte) error {
	_, err := w.Write(AppendFrame(nil, payload))
	return err
}

// ReadFrame reads one frame of at most limit bytes.
func ReadFrame(r io.Reader, limit int) ([]byte, error) {
	var head [FrameOverhead]byte
	if err := readFull(r, head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:4])
	if int64(size) > int64(limit) {
		return nil, ErrDamaged
	}
	payload := make([]byte, size)
	if err := readFull(r, payload); err != nil {
		return nil, err
	}
	if checksum(head[:4], payload) != binary.BigEndian.Uint32(head[4:]) {
		return nil, ErrDamaged
	}
	return payload, nil
}

func readFull(r io.Reader, buf []byte) error {
	_, err := io.ReadFull(r, buf)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrDamaged
	}
	return err
}

// A Format is the first line of a file: its kind, a space, a one-digit version and a newline.
type Format string

// ErrVersion reports a file of the right kind from another release.
var ErrVersion = errors.New("another release of ReL wrote it; install that release")

// Write writes the format's line.
func (f Format) Write(w io.Writer) error {
	_, err := io.WriteString(w, string(f))
	return err
}

// Expect consumes the format's line.
func (f Format) Expect(r io.Reader) error {
	line := make([]byte, len(f))
	if err := readFull(r, line); err != nil {
		return err
	}
	version := len(f) - 2
	switch {
	case string(line) == string(f):
		return nil
	case string(line[:version]) == string(f[:version]) && '0' <= line[version] && line[version] <= '9':
		return fmt.Errorf("format %q: %w", line[:version+1], ErrVersion)
	}
	return ErrDamaged
}

// Save atomically writes a file of one frame.
func (f Format) Save(path string, payload []byte) error {
	return Replace(path, func(w io.Writer) error {
		if err := f.Write(w); err != nil {
			return err
		}
		return WriteFrame(w, payload)
	})
}

// Load reads a file that Save wrote.
func (f Format) Load(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := f.Expect(file); err != nil {
		return nil, err
	}
	return ReadFrame(file, limit)
}

// Replace gives path the content that write produces, synced, or leaves it as it was.
// Callers keep writers of one path apart.
func Replace(path string, write func(io.Writer) error) error {
	dir := filepath.Dir(path)
	if err := MakeDir(dir); err != nil {
		return err
	}
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	if err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

// Rename renames so that it survives a power cut.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncDir(filepath.Dir(to))
}

// MakeDir creates a private directory and its parents so that they survive a power cut.
func MakeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if err := MakeDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	return syncDir(parent)
}

func syncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Probe reports why dir cannot take a modest write, which tells a full disk from a damaged store.
func Probe(dir string) error {
	path := filepath.Join(dir, "probe")
	err := Replace(path, func(w io.Writer) error {
		_, err := w.Write(make([]byte, 256<<10))
		return err
	})
	if err != nil {
		return err
	}
	return os.Remove(path)
}
