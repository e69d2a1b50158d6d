package ariel_test

import (
	"regexp"
	"strings"
	"testing"

	"rel/ariel"
)

func TestFormat(t *testing.T) {
	got, diagnostics := ariel.Format(source("\n\n" + `  # Heading   
task is is unit "a  b" ,spare # one
task longer-name   is command "x", # two
  # within
 memory 5m


watchdog watches task is
heartbeats every 500ms
   # last
end watchdog
if[-f T1&&errn( task is )>=2]
then
# first
	let x=a-1 ; log x
      if [ not faulty n* ] then stop @1 fi
# before else
else
   # only
fi
# tail`))
	equal(t, "diagnostics", diagnostics.String(), "")
	equal(t, "text", string(got), `# Heading
TASK is          IS UNIT "a  b", SPARE  # one
TASK longer-name IS COMMAND "x",        # two
    # within
    MEMORY 5M

WATCHDOG WATCHES TASK is
    HEARTBEATS EVERY 500MS
    # last
END WATCHDOG
IF [ -f T1 && ERRN(TASK is) >= 2 ]
THEN
    # first
    LET x = a - 1; LOG x
    IF [ NOT FAULTY N* ] THEN STOP @1 FI
# before else
ELSE
    # only
FI
# tail
`)
}

func TestFormatRefusesSyntaxErrors(t *testing.T) {
	if text, diagnostics := ariel.Format(source("TASK a IS\n")); text != nil || !diagnostics.HasErrors() {
		t.Errorf("got %q and %s", text, diagnostics)
	}
}

// FuzzCompile checks that nothing crashes the compiler or slips past its own
// verifier, and that formatting is idempotent and changes nothing but layout.
func FuzzCompile(f *testing.F) {
	for _, source := range readSources(f, "testdata/programs", "testdata/diagnostics") {
		for chunk := range strings.SplitSeq(string(source.Text), "---\n") {
			f.Add(chunk)
		}
	}
	header, err := ariel.ReadFile("testdata/programs/classic.h")
	if err != nil {
		f.Fatal(err)
	}
	options := ariel.Options{Fragment: true, Include: func(string) ([]byte, error) { return header, nil }}
	space := regexp.MustCompile(`[\s\v]`)
	f.Fuzz(func(t *testing.T, text string) {
		program, diagnostics := ariel.Compile([]ariel.Source{source(text)}, options)
		if (program == nil) != diagnostics.HasErrors() || strings.Contains(diagnostics.String(), "fault in the compiler") {
			t.Fatalf("program is %v with:\n%s", program, diagnostics.Full())
		}
		once, diagnostics := ariel.Format(source(text))
		if diagnostics.HasErrors() {
			equal(t, "a program that cannot be formatted", program, nil)
			return
		}
		twice, _ := ariel.Format(source(string(once)))
		equal(t, "formatted again", string(twice), string(once))
		if !strings.ContainsFunc(text, func(r rune) bool { return r > '~' || r == 0 || r == '\x1a' }) {
			equal(t, "all but layout", strings.ToUpper(space.ReplaceAllString(string(once), "")), strings.ToUpper(space.ReplaceAllString(text, "")))
		}
		if program != nil {
			equal(t, "meaning", meaning(t, mustCompile(t, options, source(string(once)))), meaning(t, program))
		}
	})
}
