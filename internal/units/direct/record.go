package direct

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

const (
	recordFormat = 1
	page         = 4096
)

// durability says whether a change matters enough to be written to the disk.
type durability bool

const (
	durable  durability = true
	volatile durability = false
)

type envelope[T taskRecord | treeRecord] struct {
	Format   int    `json:"format"`
	Sequence uint64 `json:"sequence"`
	Record   T      `json:"record"`
}

// recordFile keeps two copies of a record. The one in the runtime directory is
// written at once. The one in the state directory follows in the background, so
// a slow or full disk holds up nothing. Neither is synced: no process outlives
// a power cut. Its methods, problem aside, are called one at a time.
type recordFile[T taskRecord | treeRecord] struct {
	runtime, state string
	sequence       uint64
	writer         sync.WaitGroup

	mu                   sync.Mutex
	pending              []byte
	writing              bool
	runtimeErr, stateErr error
}

func newRecordFile[T taskRecord | treeRecord](d *driver, name string) *recordFile[T] {
	return &recordFile[T]{runtime: d.runtimePath(name), state: d.statePath(name)}
}

// load returns the later of the copies that are intact, or else a zero record.
func (f *recordFile[T]) load() (record T, err error) {
	for _, path := range []string{f.runtime, f.state} {
		data, _ := os.ReadFile(path)
		var found envelope[T]
		damage := json.NewDecoder(bytes.NewReader(data)).Decode(&found)
		if found.Format > recordFormat {
			return record, fmt.Errorf("%s has format %d, and this version reads %d; install the version that wrote it", path, found.Format, recordFormat)
		}
		if damage == nil && found.Sequence > f.sequence {
			record, f.sequence = found.Record, found.Sequence
		}
	}
	return record, nil
}

func (f *recordFile[T]) save(record T, keep durability) {
	f.sequence++
	data, err := json.Marshal(envelope[T]{recordFormat, f.sequence, record})
	if err == nil {
		data = append(data, bytes.Repeat([]byte{'\n'}, page-len(data)%page)...)
		err = overwrite(f.runtime, data)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.runtimeErr = err
	if keep == volatile && err == nil {
		return
	}
	f.pending = data
	if !f.writing {
		f.writing = true
		f.writer.Go(f.writePending)
	}
}

func (f *recordFile[T]) writePending() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.pending != nil {
		data := f.pending
		f.pending = nil
		f.mu.Unlock()
		err := overwrite(f.state, data)
		f.mu.Lock()
		f.stateErr = err
	}
	f.writing = false
}

func (f *recordFile[T]) flush() { f.writer.Wait() }

// problem is why the last save failed, if it did.
func (f *recordFile[T]) problem() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.runtimeErr != nil {
		return f.runtimeErr
	}
	return f.stateErr
}

// overwrite writes in place. That needs no free space, and a page is written
// whole even if the agent is killed. Readers ignore what follows the JSON.
func overwrite(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(filepath.Dir(path), 0o700); err == nil {
			file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
		}
	}
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}
