package logfile

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

const limit = 256 << 10

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) (*Log, *os.File) {
	t.Helper()
	watcher := NewWatcher()
	t.Cleanup(watcher.Close)
	log := watcher.Open(path, limit, 0)
	t.Cleanup(log.Close)
	writer, err := log.Writer()
	must(t, err)
	t.Cleanup(func() { _ = writer.Close() })
	return log, writer
}

func tail(t *testing.T, log *Log, lines int) string {
	t.Helper()
	var out strings.Builder
	must(t, log.Copy(t.Context(), &out, lines, false))
	return out.String()
}

func follow(t *testing.T, log *Log) *bufio.Scanner {
	t.Helper()
	reader, writer := io.Pipe()
	t.Cleanup(func() { _ = reader.Close() })
	go func() { writer.CloseWithError(log.Copy(t.Context(), writer, 1<<30, true)) }()
	return bufio.NewScanner(reader)
}

func TestLastLines(t *testing.T) {
	long := strings.Repeat("x", 100<<10) + "\n"
	for _, c := range []struct {
		text  string
		lines int
		want  string
	}{
		{"", 3, ""},
		{"a\nb\n", 0, ""},
		{"a\nb\n", 1, "b\n"},
		{"a\nb", 1, "b"},
		{"a\n\n", 1, "\n"},
		{"a\nb\n", 9, "a\nb\n"},
		{"a\n" + long + "b\n", 2, long + "b\n"},
	} {
		log, writer := open(t, t.TempDir()+"/log")
		fmt.Fprint(writer, c.text)
		if got := tail(t, log, c.lines); got != c.want {
			t.Errorf("last %d of %.20q: got %.20q", c.lines, c.text, got)
		}
	}
}

func TestTrimmingLosesNothingForAFollower(t *testing.T) {
	for name, path := range map[string]string{"disk": t.TempDir() + "/log", "memory": "/dev/null/log"} {
		t.Run(name, func(t *testing.T) {
			log, writer := open(t, path)
			followed := follow(t, log)
			line := func(n int) string { return fmt.Sprintf("%999d", n) }
			const batch = limit / 4 / 1000
			for first := 0; first < 8*batch; first += batch {
				for n := first; n < first+batch; n++ {
					fmt.Fprintln(writer, line(n))
				}
				for n := first; n < first+batch; n++ {
					if !followed.Scan() || followed.Text() != line(n) {
						t.Fatalf("line %d is %q", n, strings.TrimSpace(followed.Text()))
					}
				}
			}
			for deadline := time.Now().Add(30 * time.Second); len(tail(t, log, 1<<30)) > limit; time.Sleep(5 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the log stays over its limit")
				}
			}
			if kept := tail(t, log, 1<<30); len(kept) < limit/2 || strings.Contains(kept, "\x00") {
				t.Errorf("%d bytes are kept, or they have a hole", len(kept))
			}
		})
	}
}

// A shell's `echo >/dev/stderr` truncates the file.
func TestFollowerSurvivesTruncation(t *testing.T) {
	log, writer := open(t, t.TempDir()+"/log")
	followed := follow(t, log)
	for _, line := range []string{"a long first line", "short"} {
		must(t, writer.Truncate(0))
		fmt.Fprintln(writer, line)
		if !followed.Scan() || followed.Text() != line {
			t.Fatalf("got %q, want %q", followed.Text(), line)
		}
	}
}
