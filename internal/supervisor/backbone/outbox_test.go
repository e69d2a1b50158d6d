package backbone

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func expectOutbox(t *testing.T, dir, want string) *Outbox {
	t.Helper()
	o, err := OpenOutbox(dir)
	must(t, err)
	if got := bytes.Join(o.Records(), []byte(",")); string(got) != want {
		t.Fatalf("the outbox holds %q, want %q", got, want)
	}
	return o
}

func TestOutbox(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "outbox")
	o := expectOutbox(t, dir, "")
	must(t, errors.Join(o.Add([]byte("one")), o.Add([]byte("two")), o.Add([]byte("six"))))

	// A new first record of the same size must not bring the old second one back.
	o = expectOutbox(t, dir, "one,two,six")
	must(t, o.Clear())
	o = expectOutbox(t, dir, "")
	must(t, o.Add([]byte("ten")))
	o = expectOutbox(t, dir, "ten")

	must(t, o.Add([]byte("torn")))
	must(t, os.Truncate(path, o.end-1))
	o = expectOutbox(t, dir, "ten")
	must(t, errors.Join(o.Add([]byte("next")), os.Remove(path), o.Add([]byte("last"))))
	expectOutbox(t, dir, "ten,next,last")
}

func TestOutboxIsBounded(t *testing.T) {
	o := expectOutbox(t, t.TempDir(), "")
	largest := make([]byte, MaxRecord)
	must(t, errors.Join(o.Add(largest), o.Add(largest), o.Add(largest)))
	if err := o.Add(largest); !errors.Is(err, ErrOutboxFull) {
		t.Errorf("past the limit: %v", err)
	}
}
