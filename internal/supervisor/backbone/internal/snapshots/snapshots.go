// Package snapshots keeps a few snapshots of the folded log in a directory.
package snapshots

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"rel/internal/supervisor/backbone/internal/disk"
	"rel/internal/supervisor/backbone/internal/record"
)

const (
	// MaxData is the size of the largest snapshot.
	MaxData = 256 << 20

	format disk.Format = "rel-snapshot 1\n"

	keepNewest = 2
	keepAtMost = 6
)

// Snapshot is the state after the record at Position.
type Snapshot struct {
	Position record.Position
	Data     []byte
}

// Write writes the snapshot as it is stored, sent and backed up.
func (s Snapshot) Write(w io.Writer) error {
	if err := format.Write(w); err != nil {
		return err
	}
	return disk.WriteFrame(w, append(binary.BigEndian.AppendUint64(nil, uint64(s.Position)), s.Data...))
}

// Read undoes Write.
func Read(r io.Reader) (Snapshot, error) {
	if err := format.Expect(r); err != nil {
		return Snapshot{}, err
	}
	payload, err := disk.ReadFrame(r, 8+MaxData)
	if err != nil || len(payload) < 8 {
		return Snapshot{}, cmp.Or(err, disk.ErrDamaged)
	}
	return Snapshot{record.Position(binary.BigEndian.Uint64(payload)), payload[8:]}, nil
}

// Dir is a directory of snapshots.
type Dir string

// Path names the file of the snapshot at a position.
func (d Dir) Path(position record.Position) string {
	return filepath.Join(string(d), fmt.Sprintf("%020d", position))
}

// Positions lists the snapshots, oldest first, without checking them.
func (d Dir) Positions() []record.Position {
	entries, _ := os.ReadDir(string(d)) // an unreadable directory holds no usable snapshot
	var positions []record.Position
	for _, entry := range entries {
		if n, err := strconv.ParseUint(entry.Name(), 10, 64); err == nil {
			positions = append(positions, record.Position(n))
		}
	}
	return positions
}

// Save stores s and thins out the others, given the first position that the log still holds.
func (d Dir) Save(s Snapshot, first record.Position) error {
	if len(s.Data) > MaxData {
		return fmt.Errorf("it has %d bytes and the limit is %d", len(s.Data), MaxData)
	}
	if err := disk.Replace(d.Path(s.Position), s.Write); err != nil {
		return err
	}
	kept := thin(d.Positions(), first)
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		n, _ := strconv.ParseUint(entry.Name(), 10, 64)
		if strings.HasSuffix(entry.Name(), ".new") || !slices.Contains(kept, record.Position(n)) {
			err = errors.Join(err, os.Remove(filepath.Join(string(d), entry.Name())))
		}
	}
	return err
}

// thin keeps the newest, the oldest that the log can be replayed from, and an even spread between:
// as the log is trimmed, each of those becomes the oldest in turn.
func thin(positions []record.Position, first record.Position) []record.Position {
	for len(positions) > keepNewest && positions[0]+1 < first {
		positions = positions[1:]
	}
	for len(positions) > keepAtMost {
		closest := 1
		for i := 2; i < len(positions)-keepNewest; i++ {
			if positions[i+1]-positions[i-1] < positions[closest+1]-positions[closest-1] {
				closest = i
			}
		}
		positions = slices.Delete(positions, closest, closest+1)
	}
	return positions
}

// Latest returns the newest sound snapshot, or the zero Snapshot.
func (d Dir) Latest() (Snapshot, error) {
	positions := d.Positions()
	slices.Reverse(positions)
	return d.firstSound(positions)
}

// Oldest returns the oldest sound snapshot that a log starting at first continues, or the zero Snapshot.
func (d Dir) Oldest(first record.Position) (Snapshot, error) {
	return d.firstSound(slices.DeleteFunc(d.Positions(), func(p record.Position) bool { return p+1 < first }))
}

func (d Dir) firstSound(positions []record.Position) (Snapshot, error) {
	for _, position := range positions {
		s, err := d.load(position)
		if errors.Is(err, disk.ErrVersion) {
			return Snapshot{}, fmt.Errorf("cannot read %s: %w", d.Path(position), err)
		}
		if err == nil && s.Position == position {
			return s, nil
		}
	}
	return Snapshot{}, nil
}

func (d Dir) load(position record.Position) (Snapshot, error) {
	file, err := os.Open(d.Path(position))
	if err != nil {
		return Snapshot{}, err
	}
	defer file.Close()
	return Read(file)
}

// CopyTo copies the sound snapshots up to a position.
func (d Dir) CopyTo(other Dir, end record.Position) error {
	for _, position := range d.Positions() {
		if s, err := d.load(position); err == nil && position <= end {
			if err := other.Save(s, 0); err != nil {
				return err
			}
		}
	}
	return nil
}
