package history

import (
	"bytes"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"rel/internal/supervisor"
)

func TestEntriesAreWrittenInBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := Open(t.TempDir(), "test")
		defer h.Close()
		var appended uint64
		add := func(entries int) {
			for range entries {
				appended++
				h.Append([]supervisor.Entry{{Event: appended}})
			}
		}
		expect := func(when string, written int) {
			t.Helper()
			synctest.Wait()
			data, _ := os.ReadFile(h.path(0))
			if got := bytes.Count(data, []byte("\n")); got != written {
				t.Errorf("%s, %d entries are written, want %d", when, got, written)
			}
			if all, _ := h.Tail(0, maxUnwritten, func(supervisor.Entry) bool { return true }); uint64(len(all)) != appended {
				t.Errorf("%s, a reader gets %d entries of %d", when, len(all), appended)
			}
		}
		add(3)
		expect("at first", 0)
		<-time.After(linger)
		expect("after lingering", 3)
		add(fullBatch)
		expect("with a full batch", 3+fullBatch)
	})
}
