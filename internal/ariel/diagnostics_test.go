package ariel_test

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
)

var expectation = regexp.MustCompile(`# (error|warning): `)

// partialHost has everything whose name does not contain "absent", and cannot see node far.
type partialHost struct{}

func (partialHost) HasUnit(node, name string) bool {
	return node == "far" || !strings.Contains(name, "absent")
}
func (h partialHost) HasExecutable(node, name string) bool { return h.HasUnit(node, name) }
func (h partialHost) HasUser(node, name string) bool       { return h.HasUnit(node, name) }

// Each file holds programs, separated by "---". A line that must draw a
// diagnostic ends in "# error: text" or "# warning: text"; no other line may draw one.
func TestDiagnostics(t *testing.T) {
	options := ariel.Options{Host: partialHost{}, Include: func(path string) ([]byte, error) {
		return ariel.ReadFile(filepath.Join("testdata/diagnostics", path))
	}}
	for _, source := range readSources(t, "testdata/diagnostics") {
		name, above := filepath.Base(source.Name), ""
		for chunk := range strings.SplitSeq(string(source.Text), "---\n") {
			text := above + chunk
			above += strings.Repeat("\n", strings.Count(chunk, "\n")+1)
			program, got := ariel.Compile([]ariel.Source{{Name: name, Text: []byte(text)}}, options)
			if (program == nil) != got.HasErrors() {
				t.Errorf("%s: program is %v with diagnostics:\n%s", name, program, got)
			}
			for _, unexpected := range takeExpected(t, name, text, got) {
				t.Errorf("unexpected: %s", unexpected)
			}
		}
	}
}

func takeExpected(t *testing.T, name, text string, got ariel.Diagnostics) ariel.Diagnostics {
	t.Helper()
	for i, line := range strings.Split(text, "\n") {
		wants := expectation.Split(line, -1)[1:]
		for j, match := range expectation.FindAllStringSubmatch(line, -1) {
			at := slices.IndexFunc(got, func(d ariel.Diagnostic) bool {
				return d.Pos.Line == i+1 && string(d.Severity) == match[1] && strings.Contains(d.String(), strings.TrimSpace(wants[j]))
			})
			if at < 0 {
				t.Errorf("%s:%d: missing %s: %s", name, i+1, match[1], wants[j])
				continue
			}
			got = slices.Delete(got, at, at+1)
		}
	}
	return got
}

func TestDiagnosticForms(t *testing.T) {
	_, got := compile("TASK café IS COMMAND \"true\"\n\tPROBE TASK cafe TCP \"h:1\" EVERY 1 S # \x1b[2J\n")
	if len(got) != 1 {
		t.Fatalf("got:\n%s", got)
	}
	const heading = "test.ariel:2:8: task cafe is not declared"
	equal(t, "one line", got.Err().Error(), heading+"; did you mean café?")
	equal(t, "full", got.Full(), heading+`
     PROBE TASK cafe TCP "h:1" EVERY 1 S # �[2J
           ^
    did you mean café?
`)
	encoded, err := json.Marshal(got[0])
	if err != nil || !strings.HasPrefix(string(encoded), `{"severity":"error","pos":{"file":"test.ariel","line":2,"column":8},"message":`) {
		t.Errorf("JSON is %s, %v", encoded, err)
	}
}

func TestCaretInALongLine(t *testing.T) {
	_, got := compile("TASK a IS " + strings.Repeat(`ENV "É=1", `, 500) + "WRONG")
	if len(got) != 1 || len(got.Full()) > 1000 || !strings.HasPrefix(string([]rune(got[0].Excerpt)[got[0].Caret:]), "WRONG") {
		t.Errorf("got:\n%s", got.Full())
	}
}

func TestDiagnosticsAreBounded(t *testing.T) {
	_, got := compile(strings.Repeat("nonsense\n", 100_000))
	equal(t, "count", len(got), 101)
	equal(t, "last", got[100].String(), "only the first 100 errors are shown")
}
