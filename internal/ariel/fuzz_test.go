package ariel_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
)

func FuzzCompile(f *testing.F) {
	for _, source := range readSources(f, "testdata/programs", "testdata/diagnostics") {
		for chunk := range strings.SplitSeq(string(source.Text), "---\n") {
			f.Add(chunk)
		}
	}
	f.Fuzz(checkAnyText)
}

// Changing whole words of good programs reaches further than a fuzzer's changed bytes.
func TestMutatedPrograms(t *testing.T) {
	piece := regexp.MustCompile(`"[^"\n]*"|[\w-]+| +|\n|.`)
	var programs [][]string
	for _, source := range readSources(t, "testdata/programs") {
		programs = append(programs, piece.FindAllString(string(source.Text), -1))
	}
	vocabulary := slices.Concat(programs...)
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		pieces := slices.Clone(programs[random.IntN(len(programs))])
		for range 1 + random.IntN(2) {
			at := random.IntN(len(pieces))
			own, foreign := pieces[random.IntN(len(pieces))], vocabulary[random.IntN(len(vocabulary))]
			pieces[at] = []string{"", own, foreign, pieces[at] + " " + own, pieces[at] + "\n"}[random.IntN(5)]
		}
		text := strings.Join(pieces, "")
		if checkAnyText(t, text); t.Failed() {
			t.Fatalf("in:\n%s", text)
		}
	}
}

// checkAnyText checks that nothing crashes the compiler or slips past its own
// verifier, and that formatting is idempotent and changes nothing but layout.
func checkAnyText(t *testing.T, text string) {
	options := ariel.Options{Fragment: true, Include: func(string) ([]byte, error) { return ariel.ReadFile("testdata/programs/classic.h") }}
	program, diagnostics := ariel.Compile([]ariel.Source{source(text)}, options)
	if (program == nil) != diagnostics.HasErrors() || strings.Contains(diagnostics.String(), "fault in the compiler") {
		t.Errorf("program is %v with:\n%s", program, diagnostics.Full())
	}
	once, diagnostics := ariel.Format(source(text))
	if diagnostics.HasErrors() {
		equal(t, "a program that cannot be formatted", program, nil)
		return
	}
	twice, _ := ariel.Format(source(string(once)))
	equal(t, "formatted again", string(twice), string(once))
	if !strings.ContainsFunc(text, func(r rune) bool { return r > '~' || r == 0 || r == '\x1a' }) {
		letters := func(text string) string { return strings.ToUpper(strings.Join(strings.Fields(text), "")) }
		equal(t, "all but layout", letters(string(once)), letters(text))
	}
	if program != nil {
		equal(t, "meaning", meaning(t, mustCompile(t, options, source(string(once)))), meaning(t, program))
	}
}
