package ariel_test

import (
	"testing"

	"rel/internal/ariel"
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
