package ariel_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
)

var (
	fencedExample = regexp.MustCompile("(?ms)^ *```ariel( fragment)?\n(.*?)^ *```$")
	fencedHeader  = regexp.MustCompile("(?ms)^```c\n(/\\* (\\S+\\.h) \\*/\n.*?)^```$")
)

// An example is a deployable policy, unless it is fenced as "ariel fragment":
// then it may use what it does not declare. It may include a header that its
// page shows in a C block that starts with /* name.h */.
func TestExamplesInTheManual(t *testing.T) {
	pages, err := filepath.Glob("../../docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	readme, _ := filepath.Glob("../../README.md")
	count := 0
	for _, path := range append(pages, readme...) {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		page := string(data)
		for _, match := range fencedExample.FindAllStringSubmatchIndex(page, -1) {
			count++
			fragment := match[2] >= 0
			text := strings.Repeat("\n", strings.Count(page[:match[4]], "\n")) + page[match[4]:match[5]]
			_, diagnostics := ariel.Compile([]ariel.Source{{Name: path, Text: []byte(text)}}, ariel.Options{Fragment: fragment, Include: headersOf(page)})
			diagnostics = slices.DeleteFunc(diagnostics, func(d ariel.Diagnostic) bool {
				return fragment && strings.HasSuffix(d.Message, " is not declared")
			})
			if diagnostics.HasErrors() {
				t.Error(diagnostics.Full())
			}
		}
	}
	if count == 0 {
		t.Error("the manual has no examples")
	}
}

func headersOf(page string) func(string) ([]byte, error) {
	return func(path string) ([]byte, error) {
		for _, match := range fencedHeader.FindAllStringSubmatch(page, -1) {
			if match[2] == filepath.Base(path) {
				return []byte(match[1]), nil
			}
		}
		return nil, fs.ErrNotExist
	}
}

// A policy in contrib must compile by itself, or else together with the rest of its directory.
func TestExamplesInContrib(t *testing.T) {
	options := ariel.Options{Include: ariel.ReadFile}
	err := filepath.WalkDir("../../contrib", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !ariel.IsPolicyFile(path) {
			return err
		}
		alone, diagnostics := ariel.Compile(readSources(t, path), options)
		if together, _ := ariel.Compile(readSources(t, filepath.Dir(path)), options); alone == nil && together == nil {
			t.Error(diagnostics.Full())
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
