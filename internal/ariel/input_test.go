package ariel_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"rel/internal/ariel"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEncodings(t *testing.T) {
	const text = "TASK café IS COMMAND \"echo Zürich\",\n  SPARE\nIF [ FAULTY café ] THEN START café FI # né\n"
	want := mustCompile(t, ariel.Options{}, source(text))
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	for name, variant := range map[string]string{
		"BOM":              "\ufeff" + text,
		"CRLF":             crlf,
		"CR":               strings.ReplaceAll(text, "\n", "\r"),
		"no last newline":  strings.TrimSpace(text),
		"tabs":             strings.ReplaceAll(text, " ", "\t"),
		"no-break spaces":  strings.Replace(text, " ", "\u00a0", 3),
		"UTF-16LE":         inUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":         inUTF16("\ufeff"+text, binary.BigEndian),
		"UTF-16LE, no BOM": inUTF16(text, binary.LittleEndian),
		"UTF-16BE, no BOM": inUTF16(text, binary.BigEndian),
		"Latin-1":          strings.NewReplacer("é", "\xe9", "ü", "\xfc").Replace(text),
		"one Latin-1 line": text + "# d\xe9j\xe0\n",
	} {
		if got := mustCompile(t, ariel.Options{}, source(variant)); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestRefusedInput(t *testing.T) {
	rule := func(body string) string { return "TASK a\nIF [ FAULTY a ] THEN\n" + body + "\nFI" }
	var headers strings.Builder
	for i := range 65 {
		fmt.Fprintf(&headers, "INCLUDE \"%d.h\"\n", i)
	}
	options := ariel.Options{Include: func(string) ([]byte, error) { return nil, nil }}
	for _, c := range []struct{ text, want string }{
		{"TASK a IS UNIT \x93a\x94", "curly quote “"},
		{"\xff\xfe\x00\x00T\x00\x00\x00", "UTF-32; save it as UTF-8"},
		{"\xff\xfeT\x00A", "middle of a character"},
		{"\x7fELF\x02\x01\x00\x00", "not text"},
		{"\x89RCODE\r\n", "compiled r-code"},
		{strings.Repeat("#", 4<<20+1), "limit of 4 MiB"},
		{"TASK " + strings.Repeat("a", 101), "at most 100 bytes"},
		{"TASK \"a\x1b[0m\"", "cannot be printed"},
		{`TASK a IS COMMAND "` + strings.Repeat("a", 16<<10+1) + `"`, "at most 16384 bytes"},
		{"TASK " + strings.Repeat("9", 100_000), "too many digits"},
		{strings.Repeat("IF [ FAULTY * ] THEN\n", 10_000), "nested more than 64 deep"},
		{"IF [ " + strings.Repeat("(", 100_000), "nested more than 64 deep"},
		{"IF [ " + strings.Repeat("!", 100_000), "nested more than 64 deep"},
		{"IF [ " + strings.Repeat("-f * OR ", 10_000), "at most 256 atoms"},
		{rule("LET a = " + strings.Repeat("1+", 10_000) + "1"), "at most 256 terms"},
		{rule("WARN a (" + strings.Repeat("1,", 64) + "1)"), "at most 64 values"},
		{rule("WARN " + strings.Repeat("a,", 10_000) + "a (" + strings.Repeat("1,", 63) + "1)"), "at most 200000 atoms"},
		{`TASK [1,40000] IS COMMAND "` + strings.Repeat("a", 16_000) + `"`, "too large in all"},
		{headers.String(), "at most 64 headers"},
	} {
		program, got := ariel.Compile([]ariel.Source{source(c.text)}, options)
		if program != nil || !strings.Contains(got.String(), c.want) || len(got) > 2 {
			t.Errorf("want %q, got:\n%s", c.want, got)
		}
	}
	large := source(strings.Repeat("#", 3<<20))
	for want, sources := range map[string][]ariel.Source{
		"limit of 8 MiB":     {large, large, large},
		"at most 1000 files": slices.Repeat([]ariel.Source{source("")}, 1001),
	} {
		if program, got := ariel.Compile(sources, options); program != nil || !strings.Contains(got.String(), want) {
			t.Errorf("want %q, got:\n%s", want, got)
		}
	}
}

func TestDeepestNesting(t *testing.T) {
	program := mustCompile(t, ariel.Options{}, source(strings.Repeat("IF [ FAULTY * ] THEN\n", 64)+strings.Repeat("FI\n", 64)))
	equal(t, "branches", len(program.Sections[0].Branches), 64)
}

func TestReadSources(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{
		"b.ariel", "a.ariel", "10.ariel", "a.ariel~", "a.ariel.dpkg-old", "a.ariel.bak", ".a.ariel.swp", ".#a.ariel", "#a.ariel#", ".ariel", "a.h",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var got []string
	for _, source := range readSources(t, dir, filepath.Join(dir, "a.ariel"), filepath.Join(dir, "a.ariel.bak")) {
		equal(t, "name", source.Name, filepath.Join(dir, string(source.Text)))
		got = append(got, string(source.Text))
	}
	equal(t, "files", fmt.Sprint(got), "[10.ariel a.ariel b.ariel a.ariel.bak]")
}

func TestReadRefuses(t *testing.T) {
	dir := t.TempDir()
	pipe, huge := filepath.Join(dir, "pipe.ariel"), filepath.Join(dir, "huge")
	if err := errors.Join(syscall.Mkfifo(pipe, 0o600), os.WriteFile(huge, nil, 0o600), os.Truncate(huge, 1<<32)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{dir: "pipe.ariel: it is not a regular file", "/dev/zero": "not a regular file", huge: "limit of 4 MiB"} {
		if _, err := ariel.ReadSources(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if _, err := ariel.ReadSources(filepath.Join(dir, "missing")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}
