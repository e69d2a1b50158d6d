package policydir

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

var brisk = pace{quiet: 5 * time.Millisecond, absence: 10 * time.Millisecond, limit: time.Hour, poll: time.Hour}

func start(t *testing.T, pace pace) *Watcher {
	t.Helper()
	w := watch("rel.d", pace)
	t.Cleanup(w.Close)
	must(t, w.Problem())
	return w
}

func awaitChange(t *testing.T, w *Watcher) {
	t.Helper()
	select {
	case <-w.Changed():
	case <-time.After(20 * time.Second):
		t.Fatal("no change was reported")
	}
}

func expectSilence(t *testing.T, w *Watcher) {
	t.Helper()
	select {
	case <-w.Changed():
		t.Fatal("a change was reported")
	case <-time.After(100 * time.Millisecond):
	}
}

// awaitContent reads path after each reported change until it holds want. A
// file that cannot be read holds "".
func awaitContent(t *testing.T, w *Watcher, path, want string) {
	t.Helper()
	for {
		awaitChange(t, w)
		if data, _ := ReadFile(path); string(data) == want {
			return
		}
	}
}

func swapLink(target, link string) error {
	return errors.Join(os.Symlink(target, link+".tmp"), os.Rename(link+".tmp", link))
}

func TestWatchNotices(t *testing.T) {
	const a = "rel.d/a.ariel"
	nothing := func() error { return nil }
	linked := func() error { return errors.Join(write("far/v1", "old"), swapLink("../far/v1", a)) }
	for name, c := range map[string]struct{ before, change func() error }{
		"write":  {nothing, func() error { return write(a, "new") }},
		"rename": {nothing, func() error { return errors.Join(write("t", "new"), os.Rename("t", a)) }},
		"chmod": {
			func() error { return errors.Join(write(a, "new"), os.Chmod(a, 0o666)) },
			func() error { return os.Chmod(a, 0o644) },
		},
		"chmod above": {
			func() error { return errors.Join(write(a, "new"), os.Chmod(".", 0o777)) },
			func() error { return os.Chmod(".", 0o755) },
		},
		"hard link":       {func() error { return os.Link(a, "twin") }, func() error { return write("twin", "new") }},
		"link swap":       {linked, func() error { return errors.Join(write("far/v2", "new"), swapLink("../far/v2", a)) }},
		"target written":  {linked, func() error { return write("far/v1", "new") }},
		"target replaced": {linked, func() error { return errors.Join(write("t", "new"), os.Rename("t", "far/v1")) }},
		"target appears":  {func() error { return swapLink("../far/v1", a) }, func() error { return write("far/v1", "new") }},
		"directory swap": {
			func() error { return errors.Join(os.Rename("rel.d", "v1"), os.Symlink("v1", "rel.d")) },
			func() error { return errors.Join(write("v2/a.ariel", "new"), swapLink("v2", "rel.d")) },
		},
		"kubernetes": {
			func() error {
				return errors.Join(write("rel.d/..1/a.ariel", "old"), swapLink("..1", "rel.d/..data"), swapLink("..data/a.ariel", a))
			},
			func() error {
				return errors.Join(write("rel.d/..2/a.ariel", "new"), swapLink("..2", "rel.d/..data"), os.RemoveAll("rel.d/..1"))
			},
		},
		"directory remade":  {nothing, func() error { return errors.Join(os.RemoveAll("rel.d"), write(a, "new")) }},
		"directory appears": {func() error { return os.RemoveAll("rel.d") }, func() error { return write(a, "new") }},
	} {
		t.Run(name, func(t *testing.T) {
			enterTree(t)
			must(t, c.before())
			w := start(t, brisk)
			must(t, c.change())
			awaitContent(t, w, a, "new")
			// The watches have moved to whatever is the file now.
			must(t, write(a, "newer"))
			awaitContent(t, w, a, "newer")
			must(t, os.Remove(a))
			awaitContent(t, w, a, "")
		})
	}
}

func TestWatchIgnoresOtherFilesAndReads(t *testing.T) {
	enterTree(t)
	w := start(t, brisk)
	_, err := Read("rel.d")
	must(t, err, write("rel.d/.a.ariel.swp", "x"), write("beside", "x"))
	w.Also(nil)
	expectSilence(t, w)
}

func TestWatchFollowsHeaders(t *testing.T) {
	enterTree(t)
	w := start(t, brisk)
	w.Also([]string{"include/x.h"})
	awaitChange(t, w)
	must(t, write("include/x.h", "1"))
	awaitContent(t, w, "include/x.h", "1")
	must(t, write("include/x.h", "2"))
	awaitContent(t, w, "include/x.h", "2")
}

func TestWatchWaitsForTheWriter(t *testing.T) {
	enterTree(t)
	w := start(t, brisk)
	file, err := os.Create("rel.d/a.ariel")
	must(t, err)
	expectSilence(t, w)
	_, err = file.WriteString("new")
	must(t, err, file.Close())
	awaitContent(t, w, "rel.d/a.ariel", "new")
}

func TestWatchWaitsForTheWriterOnlySoLong(t *testing.T) {
	enterTree(t)
	impatient := brisk
	impatient.limit = 20 * time.Millisecond
	w := start(t, impatient)
	file, err := os.Create("rel.d/a.ariel")
	must(t, err)
	defer file.Close()
	awaitChange(t, w)
}

func TestWatchWaitsForAFileThatWasRenamedAway(t *testing.T) {
	enterTree(t)
	patient := brisk
	patient.absence = time.Hour
	w := start(t, patient)
	must(t, os.Rename("rel.d/a.ariel", "rel.d/a.ariel~"))
	expectSilence(t, w)
	must(t, write("rel.d/a.ariel", "new"))
	awaitContent(t, w, "rel.d/a.ariel", "new")
}

func TestWatchSurvivesQueueOverflow(t *testing.T) {
	text, err := os.ReadFile("/proc/sys/fs/inotify/max_queued_events")
	must(t, err)
	capacity, err := strconv.Atoi(strings.TrimSpace(string(text)))
	must(t, err)
	if capacity > 1<<17 {
		t.Skip("the kernel's queue is too long to fill")
	}
	enterTree(t)
	must(t, write("rel.d/x", ""), write("rel.d/y", ""))
	w := start(t, brisk)
	func() {
		// Holding the lock stalls the watcher after its next batch.
		w.mu.Lock()
		defer w.mu.Unlock()
		for range capacity {
			must(t, os.Chmod("rel.d/x", 0o644), os.Chmod("rel.d/y", 0o644))
		}
		must(t, write("rel.d/a.ariel", "new"))
	}()
	awaitContent(t, w, "rel.d/a.ariel", "new")
}
