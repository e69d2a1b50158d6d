package supervisor_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// These tests hold the core to what released hosts have stored. The log in
// testdata was recorded once, and is never changed; the files beside it follow
// from it and from the types.

var update = flag.Bool("update", false, "rewrite what follows from the recorded log; after a release this needs a new format")

const recorded = "testdata/format-1/"

func mustMatchFile(t *testing.T, name, got string) {
	t.Helper()
	if *update {
		must(t, os.WriteFile(recorded+name, []byte(got), 0o600))
	}
	want, err := os.ReadFile(recorded + name)
	must(t, err)
	gotLines, wantLines := strings.Split(got+"(the end)", "\n"), strings.Split(string(want)+"(the end)", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Fatalf("%s:%d is %.200s, but now it would be %.200s", recorded+name, i+1, wantLines[i], gotLines[i])
		}
	}
}

// recordedEvents reads the log, in which each line is a record of one event.
func recordedEvents(t *testing.T) (events []supervisor.Event) {
	log, err := os.ReadFile(recorded + "log.jsonl")
	must(t, err)
	for text := range bytes.Lines(log) {
		var line struct {
			Node   string
			Voter  bool
			Record json.RawMessage
		}
		must(t, json.Unmarshal(text, &line))
		decoded, err := supervisor.DecodeEvents(line.Record, line.Node, line.Voter)
		must(t, err)
		if again, err := supervisor.EncodeEvents(decoded); err != nil || !bytes.Equal(again, line.Record) {
			t.Fatalf("%s is now written as %s (%v)", line.Record, again, err)
		}
		events = append(events, decoded...)
	}
	return events
}

func TestTheRecordedLogFoldsAsItDid(t *testing.T) {
	s := supervisor.NewState()
	var digests strings.Builder
	for _, e := range recordedEvents(t) {
		s.Apply(e)
		fmt.Fprintf(&digests, "%.4x\n", sha256.Sum256(snapshotOf(t, s)))
	}
	mustMatchFile(t, "digests.txt", digests.String())
}

func TestTheRecordedSnapshotGoesOnAsTheLogDoes(t *testing.T) {
	const takenAfter = 75
	events, folded := recordedEvents(t), supervisor.NewState()
	for _, e := range events[:takenAfter] {
		folded.Apply(e)
	}
	snapshot := snapshotOf(t, folded)
	mustMatchFile(t, "snapshot.json", string(snapshot)+"\n")
	restored, err := supervisor.RestoreState(snapshot)
	must(t, err)
	for _, e := range events[takenAfter:] {
		folded.Apply(e)
		restored.Apply(e)
	}
	if !bytes.Equal(snapshotOf(t, restored), snapshotOf(t, folded)) {
		t.Error("the restored state ends unlike the folded one")
	}
}

func TestStoredFieldsKeepTheirNamesAndTypes(t *testing.T) {
	mustMatchFile(t, "fields.txt", supervisor.StoredFields())
}

func TestStoredConstantsKeepTheirValues(t *testing.T) {
	for want, got := range map[string]string{
		"run warm standby stopped outside": fmt.Sprintln(supervisor.GoalRun, supervisor.GoalWarm, supervisor.GoalStandby, supervisor.GoalStopped, supervisor.GoalOutside),
		"survey start stop kill freeze thaw isolate enable": fmt.Sprintln(supervisor.OpSurvey, supervisor.OpStart, supervisor.OpStop, supervisor.OpKill,
			supervisor.OpFreeze, supervisor.OpThaw, supervisor.OpIsolate, supervisor.OpEnable),
		"fault order outside lease unnoticed": fmt.Sprintln(supervisor.EndedByFault, supervisor.EndedByOrder, supervisor.EndedOutside,
			supervisor.EndedByLease, supervisor.EndedUnnoticed),
		"start stop restart isolate enable clear move maintenance-on maintenance-off": fmt.Sprintln(supervisor.CommandStart, supervisor.CommandStop,
			supervisor.CommandRestart, supervisor.CommandIsolate, supervisor.CommandEnable, supervisor.CommandClear, supervisor.CommandMove,
			supervisor.CommandMaintenanceOn, supervisor.CommandMaintenanceOff),
		"call reboot power-off fence": fmt.Sprintln(supervisor.JobCall, supervisor.JobReboot, supervisor.JobPowerOff, supervisor.JobFence),
		"reboot off on":               fmt.Sprintln(supervisor.FenceReboot, supervisor.FenceOff, supervisor.FenceOn),
		"crash hang error":            fmt.Sprintln(supervisor.DrillCrash, supervisor.DrillHang, supervisor.DrillError),
		"task run fence maintenance":  supervisor.TimerKinds(),
		"task group node":             fmt.Sprintln(rcode.TaskKind, rcode.GroupKind, rcode.NodeKind),
		"error recovered rule action outcome failure withheld started ready stopped phase operator policy node drill output log": fmt.Sprintln(
			supervisor.EntryError, supervisor.EntryRecovered, supervisor.EntryRule, supervisor.EntryAction, supervisor.EntryOutcome, supervisor.EntryFailure,
			supervisor.EntryWithheld, supervisor.EntryStarted, supervisor.EntryReady, supervisor.EntryStopped, supervisor.EntryPhase, supervisor.EntryOperator,
			supervisor.EntryPolicy, supervisor.EntryNode, supervisor.EntryDrill, supervisor.EntryOutput, supervisor.EntryLog),
		"[-1 -2 -3 -4 -5 -6 -7 -8 -9]": fmt.Sprintf("%d", []rcode.ErrorType{rcode.CrashError, rcode.WatchdogError, rcode.ProbeError, rcode.OOMError,
			rcode.NodeDownError, rcode.OutvotedError, rcode.StartError, rcode.ActionError, rcode.LateError}),
	} {
		if got = strings.TrimSpace(got); got != want {
			t.Errorf("%q were stored, and are now %q", want, got)
		}
	}
}

func TestLaterFormatsAreToldFromDamage(t *testing.T) {
	record := func(text string) error { _, err := supervisor.DecodeEvents([]byte(text), "alpha", true); return err }
	snapshot := func(text string) error { _, err := supervisor.RestoreState([]byte(text)); return err }
	for _, c := range []struct {
		read  func(string) error
		text  string
		later bool
	}{
		{record, `{"format":2,"events":[]}`, true},
		{record, `{"format":2,"events":{"another":"shape"}}`, true},
		{record, `{"format":2,"events":[{"wall":7}]}`, true},
		{record, `{"format":1,"events":[{"kind":"tick","body":{}},{"kind":"unheard-of","body":{}}]}`, true},
		{record, `{"format":1,"events":[{"kind":"began","body":{"task":7}}]}`, false},
		{record, `{"format":1,"eve`, false},
		{record, `{"events":[{"kind":"tick","body":{}}]}`, false},
		{snapshot, `{"format":2}`, true},
		{snapshot, `{"format":2,"tasks":["another shape"]}`, true},
		{snapshot, `{"format":1,"tasks":[]}`, false},
		{snapshot, `{"format":1,"tas`, false},
		{snapshot, `{}`, false},
		{snapshot, `null`, false},
	} {
		err := c.read(c.text)
		if _, later := errors.AsType[*supervisor.NewerFormatError](err); err == nil || later != c.later {
			t.Errorf("%s gives: %v", c.text, err)
		}
	}
}
