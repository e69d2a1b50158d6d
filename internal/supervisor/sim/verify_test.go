package sim_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor/sim"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func compile(t *testing.T, text string) *rcode.Program {
	t.Helper()
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "p.ariel", Text: []byte(text)}}, ariel.Options{})
	if program == nil {
		t.Fatal(diagnostics.Full())
	}
	return program
}

const (
	withSpare = "TASK api IS NODE alpha, COMMAND \"/bin/api\"\nTASK spare IS NODE beta, COMMAND \"/bin/api\", SPARE\n"
	watchdog  = "WATCHDOG WATCHES TASK web\nHEARTBEATS EVERY 5 S\nEND WATCHDOG\n"
	database  = "TASK db-a IS NODE alpha\nTASK db-b IS NODE beta\nGROUP db IS db-a, db-b, EXCLUSIVE END\n"
)

func TestVerifyFindsTheShortestSequence(t *testing.T) {
	for _, c := range []struct {
		name, policy string
		kind         sim.FindingKind
		faults       []string
	}{
		{"a rule that stops", "TASK web\nIF [ FAULTY web ] THEN STOP web FI", sim.ServiceDown, []string{"crash web"}},
		{"a name that needs quotes", "TASK \"my node\" IS UNIT \"u\"\nDA = KILL", sim.ServiceDown, []string{`crash "my node"`}},
		{"giving up with no spare", "TASK web\nIF [ PERMANENT web ] THEN STOP web FI", sim.ServiceDown, []string{"crash-loop web"}},
		{"a spare that nothing starts", withSpare, sim.ServiceDown, []string{"crash-loop api"}},
		{"a spare for crashes only", withSpare + "IF [ PERMANENT api AND ERRT(api) == crash ] THEN STOP api; START spare FI", sim.ServiceDown, []string{"lose node alpha"}},
		{"START for a hang", "TASK web\n" + watchdog + "IF [ FAULTY web ] THEN START web FI", sim.ServiceDown, []string{"hang web"}},
		{"two faults", "TASK a\nTASK b\nIF [ ERRN(a) == 1 AND ERRN(b) == 1 ] THEN STOP a FI", sim.ServiceDown, []string{"crash a", "crash b"}},
		{
			"a fault during a recovery", "TASK a\nTASK b\nIF [ FAULTY a ] THEN PAUSE 5; RESTART a FI\nIF [ FAULTY b AND NOT RUNNING a ] THEN STOP b FI",
			sim.ServiceDown, []string{"crash a", "crash b"},
		},
		{"no fault at all", "TASK a\nIF [ RUNNING a ] THEN STOP a FI", sim.ServiceDown, []string{}},
		{"rules that feed each other", "TASK a\nTASK b\nIF [ RESTARTED a ] THEN RESTART b FI\nIF [ RESTARTED b ] THEN RESTART a FI", sim.Loop, []string{"crash a"}},
		{"a slow loop", "TASK a\nIF [ RESTARTED a ] THEN PAUSE 1 MIN; RESTART a FI", sim.Loop, []string{"crash a"}},
		{"a reboot loop", "TASK a IS NODE alpha\nIF [ ERRT(a) == crash OR REBOOTED NODE alpha ] THEN PAUSE 1; REBOOT NODE alpha FI", sim.Loop, []string{"crash a"}},
		{"rebooting everything", database + "IF [ ERRT(GROUP db) == crash ] THEN REBOOT GROUP db FI", sim.MajorityRebooted, []string{"crash db-a"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			report, err := sim.Verify(t.Context(), compile(t, c.policy), sim.VerifyOptions{Faults: 3, Paths: []string{"p.ariel"}})
			must(t, err)
			f := report.Finding
			if f == nil || f.Kind != c.kind || !slices.Equal(f.Faults, c.faults) || report.Faults != len(c.faults)-1 {
				t.Fatalf("got %+v with %+v", report, f)
			}
			dir := t.TempDir()
			must(t, os.WriteFile(filepath.Join(dir, "p.ariel"), []byte(c.policy), 0o600))
			outcomes, err := sim.Test(ariel.Source{Name: filepath.Join(dir, "found.scenario"), Text: []byte(f.Scenario)})
			must(t, err)
			if failure := outcomes[0].Failure; failure == nil || !strings.HasPrefix(failure.Statement, "expect ") {
				t.Errorf("the scenario gives %+v:\n%s", failure, f.Scenario)
			}
		})
	}
}

func TestVerifyPassesSoundPolicies(t *testing.T) {
	for name, policy := range map[string]string{
		"the default action": "TASK web\n" + watchdog,
		"a spare":            withSpare + "IF [ TRANSIENT api ] THEN RESTART api ELIF [ PERMANENT api ] THEN ISOLATE api; START spare FI",
		"failover":           database + "TASK app IS NODE beta, NEEDS GROUP db",
		"a need":             "TASK db IS NODE alpha\nTASK app IS NODE beta, NEEDS TASK db",
		"a last resort":      "TASK web IS NODE alpha\nIF [ PERMANENT web ] THEN REBOOT web FI",
		"a block":            "TASK [1,3] = v IS COMMAND \"/bin/v\"\nN-VERSION TASK x\nVERSION 1 IS TASK v1\nVERSION 2 IS TASK v2\nVERSION 3 IS TASK v3\nEND",
	} {
		t.Run(name, func(t *testing.T) {
			report, err := sim.Verify(t.Context(), compile(t, policy), sim.VerifyOptions{Faults: 2})
			must(t, err)
			if report.Finding != nil || report.Faults != 2 {
				t.Errorf("got %+v with %+v", report, report.Finding)
			}
		})
	}
}

func TestVerifyMeetsEachStateOnce(t *testing.T) {
	var last sim.Progress
	report, err := sim.Verify(t.Context(), compile(t, "TASK a\nTASK b\nTASK c"), sim.VerifyOptions{Faults: 3, Progress: func(p sim.Progress) { last = p }})
	must(t, err)
	// Six faults with up to two timings each would make more than 350 sequences.
	if report.Sequences > 250 || !slices.Equal(report.Unwatched, []string{"a", "b", "c"}) {
		t.Errorf("got %+v", report)
	}
	if last != (sim.Progress{Faults: 3, Done: 1, Sequences: report.Sequences}) {
		t.Errorf("the last progress is %+v", last)
	}
}

func TestVerifySaysHowFarItCame(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	report, err := sim.Verify(ctx, compile(t, "TASK a\nTASK b"), sim.VerifyOptions{Faults: 5, Progress: func(p sim.Progress) {
		if p.Faults == 2 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) || report.Faults != 1 {
		t.Errorf("got %+v, %v", report, err)
	}
}
