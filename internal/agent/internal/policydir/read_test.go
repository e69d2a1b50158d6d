package policydir

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func write(path, text string) error {
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644))
}

// enterTree makes a fresh working directory that holds rel.d/a.ariel.
func enterTree(t *testing.T) {
	t.Helper()
	root := t.TempDir()
	t.Chdir(root)
	must(t, os.Chmod(root, 0o755), write("rel.d/a.ariel", "old"))
}

func TestReadTakesOnlyPolicyFiles(t *testing.T) {
	enterTree(t)
	for _, name := range []string{"b.rcode", ".c.ariel", ".c.rcode", "a.ariel~", "#a.ariel#", ".a.ariel.swp", "a.ariel.dpkg-old", "x.h"} {
		must(t, write("rel.d/"+name, name))
	}
	must(t, write("sticky/target", "linked"), os.Chmod("sticky", 0o777|fs.ModeSticky), os.Symlink("../sticky/target", "rel.d/l.ariel"))
	files, err := Read("rel.d")
	must(t, err)
	if got := slices.Sorted(maps.Keys(files)); !slices.Equal(got, []string{"a.ariel", "b.rcode", "l.ariel"}) {
		t.Errorf("read %q", got)
	}
	if got := files["l.ariel"]; string(got.Data) != "linked" {
		t.Errorf("l.ariel = %+v", got)
	}
}

func TestReadRefusesAFileAndKeepsTheRest(t *testing.T) {
	const bad = "rel.d/bad.ariel"
	link := func() error { return errors.Join(write("far/target", "x"), os.Symlink("../far/target", bad)) }
	for name, c := range map[string]struct {
		make func() error
		want string
	}{
		"group-writable":  {func() error { return errors.Join(write(bad, "x"), os.Chmod(bad, 0o664)) }, "chmod go-w"},
		"world-writable":  {func() error { return errors.Join(write(bad, "x"), os.Chmod(bad, 0o646)) }, "chmod go-w"},
		"writable target": {func() error { return errors.Join(link(), os.Chmod("far/target", 0o666)) }, "far/target is writable"},
		"writable way":    {func() error { return errors.Join(link(), os.Chmod("far", 0o777)) }, "far is writable"},
		"foreign file":    {func() error { return errors.Join(write(bad, "x"), os.Chown(bad, 4242, 0)) }, "user 4242"},
		"foreign link":    {func() error { return errors.Join(link(), os.Lchown(bad, 4242, 0)) }, "chown -h"},
		"foreign way":     {func() error { return errors.Join(link(), os.Chown("far", 4242, 0)) }, "far belongs to"},
		"too large":       {func() error { return errors.Join(write(bad, ""), os.Truncate(bad, 1<<30)) }, "larger than the limit"},
		"pipe":            {func() error { return unix.Mkfifo(bad, 0o600) }, "not a regular file"},
		"directory":       {func() error { return os.Mkdir(bad, 0o755) }, "is a directory"},
		"dangling":        {func() error { return os.Symlink("gone", bad) }, "remove the link"},
		"loop":            {func() error { return os.Symlink("bad.ariel", bad) }, "loop"},
	} {
		t.Run(name, func(t *testing.T) {
			if strings.HasPrefix(name, "foreign") && os.Geteuid() != 0 {
				t.Skip("giving a file away needs root")
			}
			enterTree(t)
			must(t, c.make())
			files, err := Read("rel.d")
			must(t, err, files["a.ariel"].Problem)
			if got := files["bad.ariel"]; got.Data != nil || got.Problem == nil || !strings.Contains(got.Problem.Error(), c.want) {
				t.Errorf("got %q, %v; want a problem with %q", got.Data, got.Problem, c.want)
			}
		})
	}
}

func TestReadTellsMissingEmptyAndUntrustedApart(t *testing.T) {
	enterTree(t)
	if _, err := Read("none"); !errors.Is(err, ErrMissing) {
		t.Errorf("missing directory: %v", err)
	}
	if _, err := ReadFile("none.h"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing header: %v", err)
	}
	must(t, os.Mkdir("it's empty", 0o755))
	if files, err := Read("it's empty"); err != nil || len(files) != 0 {
		t.Errorf("empty directory: %v, %v", files, err)
	}
	must(t, os.Chmod("it's empty", 0o777))
	if _, err := Read("it's empty"); err == nil || !strings.HasSuffix(err.Error(), `/it'\''s empty'`) {
		t.Errorf("writable directory: %v", err)
	}
}

func TestReadBoundsTheWholeDirectory(t *testing.T) {
	enterTree(t)
	must(t, os.Truncate("rel.d/a.ariel", 1<<20))
	for i := range maxTotalBytes >> 20 {
		must(t, os.Symlink("a.ariel", fmt.Sprintf("rel.d/%d.ariel", i)))
	}
	if _, err := Read("rel.d"); err == nil || !strings.Contains(err.Error(), "remove some") {
		t.Errorf("got %v", err)
	}
}

func TestReadRefusesAHalfWrittenFile(t *testing.T) {
	enterTree(t)
	file, err := os.Create("rel.d/a.ariel")
	must(t, err)
	if data, err := ReadFile("rel.d/a.ariel"); !errors.Is(err, ErrBusy) {
		t.Errorf("while it is open: %q, %v", data, err)
	}
	must(t, file.Close())
	_, err = ReadFile("rel.d/a.ariel")
	must(t, err)
}
