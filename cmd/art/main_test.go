package main

import (
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"rel/internal/ariel/rcode"
)

const (
	untidy = "task web\nif [ faulty web ] then\nrestart @\nfi"
	tidy   = "TASK web\nIF [ FAULTY web ] THEN\n    RESTART @\nFI\n"
)

// inScratch moves to a directory that has a good policy and a bad one.
func inScratch(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("web.ariel", []byte(untidy), 0o640), os.WriteFile("bad.ariel", []byte("TAKS a\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
}

// art runs a command line, and checks its exit status and that it prints want.
func art(t *testing.T, line string, status int, want string) string {
	t.Helper()
	var out, messages strings.Builder
	got := console{strings.NewReader(untidy), &out, &messages}.run(strings.Fields(line))
	if got != status || !strings.Contains(out.String()+messages.String(), want) {
		t.Errorf("art %s: status %d, want %d and %q; printed:\n%s%s", line, got, status, want, &out, &messages)
	}
	return out.String()
}

func contents(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestTranslate(t *testing.T) {
	inScratch(t)
	listing := art(t, "-S web.ariel", 0, "RESTART @1")
	if _, err := os.Stat("web.rcode"); err == nil {
		t.Error("-S wrote a file")
	}
	for line, output := range map[string]string{"web.ariel": "web.rcode", "web.ariel -o a": "a", "-o b -S -i web.ariel": "b", "-o c -- web.ariel": "c"} {
		art(t, line, 0, "")
		if got := art(t, output+" -S", 0, ""); got != listing {
			t.Errorf("after art %s, %s lists as:\n%s", line, output, got)
		}
	}
	art(t, "- -S", 0, "at <stdin>:2")
}

func TestFailuresLoseNothing(t *testing.T) {
	inScratch(t)
	art(t, "web.ariel -o out", 0, "")
	before := contents(t, "out")
	art(t, "bad.ariel -o out", 1, "bad.ariel:1:1: expected a declaration or IF, found TAKS\n    TAKS a\n    ^\n    did you mean TASK?\n")
	art(t, "web.ariel -o ./web.ariel", 1, "it is the input")
	art(t, "web.ariel -o bad.ariel", 1, "the name of a source")
	art(t, "web.ariel -o nowhere/out", 1, "art: cannot write nowhere/out: no such file")
	art(t, "missing.ariel", 1, "art: cannot read missing.ariel: no such file")
	if contents(t, "out") != before || contents(t, "web.ariel") != untidy {
		t.Error("a file was changed")
	}
	if err := os.WriteFile("cut.rcode", []byte(before[:len(before)-1]), 0o600); err != nil {
		t.Fatal(err)
	}
	art(t, "-S cut.rcode", 1, "cannot load cut.rcode: the r-code file is damaged")
}

func TestOutputThatIsNoFileIsNotReplaced(t *testing.T) {
	inScratch(t)
	if err := syscall.Mkfifo("pipe", 0o600); err != nil {
		t.Fatal(err)
	}
	pipe, err := os.OpenFile("pipe", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer pipe.Close()
	art(t, "web.ariel -o pipe", 0, "")
	if data, err := io.ReadAll(pipe); err != nil || !rcode.IsCompiled(data) {
		t.Errorf("the pipe carried %q, %v", data, err)
	}
}

func TestUsage(t *testing.T) {
	inScratch(t)
	art(t, "--help", 0, "Usage:")
	art(t, "fmt -h", 0, "Usage:")
	art(t, "--version", 0, "art dev\n")
	for _, line := range []string{"", "-x web.ariel", "web.ariel -o", "-", "- web.ariel -S", "fmt", "fmt -w -", "fmt -w --check web.ariel"} {
		art(t, line, 2, "see art --help")
	}
}

func TestFormat(t *testing.T) {
	inScratch(t)
	if err := os.Symlink("web.ariel", "link"); err != nil {
		t.Fatal(err)
	}
	art(t, "fmt web.ariel", 0, tidy)
	art(t, "fmt -", 0, tidy)
	art(t, "fmt web.ariel --check", 1, "web.ariel\n")
	art(t, "fmt -w bad.ariel link", 1, "did you mean TASK?")
	art(t, "fmt --check web.ariel", 0, "")
	if info, err := os.Stat("web.ariel"); err != nil || info.Mode() != 0o640 || contents(t, "web.ariel") != tidy || contents(t, "bad.ariel") != "TAKS a\n" {
		t.Errorf("after rewriting: %v, %v", info, err)
	}
}
