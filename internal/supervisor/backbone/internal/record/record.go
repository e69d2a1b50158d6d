// Package record defines the log's records and their encoding in files and on the wire.
package record

import (
	"bytes"
	"encoding/binary"
	"io"
	"iter"

	"rel/internal/supervisor/backbone/internal/disk"
)

const (
	// MaxData is the size of the largest record.
	MaxData = 8 << 20
	// MaxNode is the length of the longest node name.
	MaxNode = 255
	// PageBytes is the size past which a reader adds no more records to a page.
	PageBytes = 512 << 10
	// PageRecords is the most records in a page.
	PageRecords = 1024

	headSize = 10 // position, voter flag, length of the name
)

// Position numbers the records of a log from 1.
type Position uint64

// Record is one entry of the log.
type Record struct {
	Position Position
	Node     string // who appended it
	Voter    bool   // whether Node was a voter, or a lone host, at the time
	Data     []byte
}

// Sequence yields records in order, and stops after an error.
type Sequence = iter.Seq2[Record, error]

// Size is the length of the record's frame.
func (r Record) Size() int { return disk.FrameOverhead + headSize + len(r.Node) + len(r.Data) }

// Append appends the record to buf as one frame.
func (r Record) Append(buf []byte) []byte {
	payload := binary.BigEndian.AppendUint64(make([]byte, 0, r.Size()), uint64(r.Position))
	var voter byte
	if r.Voter {
		voter = 1
	}
	payload = append(payload, voter, byte(len(r.Node)))
	return disk.AppendFrame(buf, append(append(payload, r.Node...), r.Data...))
}

// Read reads one frame that Append made.
func Read(r io.Reader) (Record, error) {
	payload, err := disk.ReadFrame(r, headSize+MaxNode+MaxData)
	if err != nil {
		return Record{}, err
	}
	if len(payload) < headSize || len(payload) < headSize+int(payload[9]) {
		return Record{}, disk.ErrDamaged
	}
	data := headSize + int(payload[9])
	return Record{
		Position: Position(binary.BigEndian.Uint64(payload)),
		Voter:    payload[8] == 1,
		Node:     string(payload[headSize:data]),
		Data:     payload[data:],
	}, nil
}

// ReadAll reads a series of frames.
func ReadAll(frames []byte) (records []Record, err error) {
	for rest := bytes.NewReader(frames); rest.Len() > 0; {
		r, err := Read(rest)
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}
