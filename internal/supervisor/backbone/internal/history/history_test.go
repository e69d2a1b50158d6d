package history

import (
	"bytes"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"rel/internal/supervisor/backbone/internal/record"
)

func numbered(n record.Position) record.Sequence {
	return func(yield func(record.Record, error) bool) {
		for p := record.Position(1); p <= n && yield(record.Record{Position: p, Node: "n", Data: make([]byte, 81)}, nil); p++ {
		}
	}
}

func TestKeepsTheNewestAndReadsFromAnywhere(t *testing.T) {
	f := &File{Path: filepath.Join(t.TempDir(), "history")}
	if err := Write(f.Path, numbered(9000), 500_050); err != nil { // room for 5000 of 100 bytes
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		after := record.Position(random.IntN(9000))
		page, err := f.Read(after)
		if want := max(after+1, 4001); err != nil || len(page) == 0 || page[0].Position != want {
			t.Fatalf("after %d: %d records, %v; want them from %d", after, len(page), err, want)
		}
	}
}

func TestAnyFlippedBitIsNoticed(t *testing.T) {
	var sound bytes.Buffer
	if err := Encode(&sound, numbered(2)); err != nil {
		t.Fatal(err)
	}
	for bit := range 8 * sound.Len() {
		damaged := bytes.Clone(sound.Bytes())
		damaged[bit/8] ^= 1 << (bit % 8)
		var last error
		for _, err := range Decode(bytes.NewReader(damaged)) {
			last = err
		}
		if last == nil {
			t.Fatalf("bit %d went unnoticed", bit)
		}
	}
}
