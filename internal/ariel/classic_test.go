//go:build classic

package ariel_test

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
)

// The original translator's test scripts are not part of this project, hence the build tag.
var originals = flag.String("originals", "", "the `directory` with the original translator's test1.ariel to test4.ariel")

func TestOriginalScripts(t *testing.T) {
	if *originals == "" {
		t.Fatal("give -originals DIR")
	}
	for _, c := range []struct {
		file string
		// mends are pairs of old and new text, for the script and its header.
		mends []string
		// want are parts of the errors, one each, or else of the listing.
		want     []string
		warnings bool
	}{
		{file: "test1.ariel", want: []string{"task TMR3\n    node 2", "members TMR_LEADER, TMR2, TMR3"}},
		{file: "test2.ariel", warnings: true, want: []string{"undeclared task 12", "version 8,", "voting majority, metric nvp_comp"}},
		{file: "test3.ariel", warnings: true, want: []string{":18:13: group 1 is declared twice", ":26:31: {HAS FAILED} is not defined; did you mean {HAS_FAILED}?"}},
		{file: "test3.ariel", warnings: true, mends: []string{"HAS FAILED", "HAS_FAILED", "{ALL}", "3"}, want: []string{`
    0  TEST      PHASE(TASK 0) == 9999
    1  ENTER     branch 0, else 8
    2  DO        STOP TASK 0
    3  DO        SEND 1 TASK Backbone2
    4  DO        SEND 0 TASK Backbone2
    5  DO        SEND 3 TASK Backbone0
    6  DO        SEND 3 TASK Backbone1
`}},
		{file: "test4.ariel", warnings: true, want: []string{":14:25: {ThisAgentIsAliveTimeout} is not defined"}},
		{file: "test4.ariel", warnings: true, mends: []string{"Timeout}\t", "Timeout\t"}, want: []string{
			"watchdog every 1s\n    alpha-count threshold 3, factor 0.3, every 1s", "SILENT TASK 6", "WARN TASK 7",
		}},
	} {
		read := func(path string) ([]byte, error) {
			text, err := ariel.ReadFile(filepath.Join(*originals, path))
			return []byte(strings.NewReplacer(c.mends...).Replace(string(text))), err
		}
		text, err := read(c.file)
		if err != nil {
			t.Fatal(err)
		}
		program, diagnostics := ariel.Compile([]ariel.Source{{Name: c.file, Text: text}}, ariel.Options{Fragment: true, Include: read})
		equal(t, c.file+" draws warnings", slices.ContainsFunc(diagnostics, func(d ariel.Diagnostic) bool { return d.Severity == ariel.Warning }), c.warnings)
		var got string
		if program == nil {
			got = diagnostics.Err().Error()
			equal(t, c.file+" errors", strings.Count(got, "\n")+1, len(c.want))
		} else {
			got = meaning(t, program)
		}
		for _, want := range c.want {
			if !strings.Contains(got, want) {
				t.Errorf("%s: no %q in:\n%s", c.file, want, got)
			}
		}
	}
}
