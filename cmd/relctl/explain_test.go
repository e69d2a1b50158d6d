package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

// tells waits until a command prints some parts in order.
func (h *host) tells(command string, parts ...string) {
	h.t.Helper()
	var output string
	defer func() { h.t.Logf("relctl %s\n%s", command, output) }()
	eventually(h.t, fmt.Sprintf("%q from relctl %s", parts, command), func() bool {
		output = h.run(strings.Fields(command)...).stdout
		rest, found := output, true
		for _, part := range parts {
			if _, rest, found = strings.Cut(rest, part); !found {
				break
			}
		}
		return found
	})
}

func TestWhyTellsRulesAndEarlierIncidents(t *testing.T) {
	h := runningHost(t, `TASK api IS COMMAND "/bin/sleep 1000"
TASK spare IS COMMAND "/bin/sleep 1000", SPARE
IF [ FAULTY TASK api AND ERRT(TASK api) == 7 ] THEN
    IF [ PHASE(TASK api) > 2 ] THEN
        RESTART TASK api
    ELSE
        STOP TASK api
        START TASK spare
    FI
FI
`)
	h.await("api", supervisor.TaskRunning)
	h.expect(0, "Killed api", "inject", "crash", "api")
	h.tells("why api", "has been running", "api crashed", "the default applies: restart api", "test.ariel:3 was false", "for api it is crash", "api recovered")
	h.expect(0, "Raised error 7", "inject", "error", "api", "--type", "7")
	h.tells("why spare", "api had an error of type 7", "test.ariel:3 fired", "test.ariel:6 fired", "test.ariel:4 was false", "for api it is 0",
		"STOP TASK api (test.ariel:7)", "api stopped", "START TASK spare (test.ariel:8)", "spare started")
	h.expect(1, "it is not running", "inject", "crash", "api")
	h.expect(1, "at most an hour", "inject", "hang", "spare", "--for", "2h")
	h.expect(1, "from 1 up", "inject", "error", "spare", "--type", "-1")
	h.expect(0, "", "start", "api")
	h.tells("why API", "error 7", "asked to start task api", "Earlier", "1  ", "a crash", "2  ", "A new policy")
	h.tells("why api --back 1", "1 incident back (a drill)", "api crashed")
	h.expect(1, "it has 3 incidents", "why", "api", "--back", "3")
	h.expect(1, "did you mean api", "why", "apo")

	var explanation control.Explanation
	must(t, json.Unmarshal([]byte(h.expect(0, "", "why", "api", "--json").stdout), &explanation))
	h.tells(fmt.Sprintf("why api --event %d", explanation.Earlier[0].Event), "api crashed")

	h.write("policy/test.ariel", `TASK api IS COMMAND "/bin/sleep 1000"`)
	h.expect(0, "", "reload")
	h.tells("why spare", "no task named spare any more", "revision 2", "dropped from the policy")
}

func TestWhyNothingHappens(t *testing.T) {
	h := runningHost(t, `TASK front IS COMMAND "/bin/sleep 1000", NEEDS TASK cache
TASK cache IS COMMAND "/bin/sleep 1000", SPARE
TASK kept IS COMMAND "/bin/sleep 1000"
`)
	h.tells("why front", "waits to start", "needs task cache", "cache on alpha is a spare")
	h.await("kept", supervisor.TaskRunning)
	h.expect(0, "", "maintenance", "on", "kept")
	h.expect(0, "", "inject", "crash", "kept")
	h.tells("why kept", "no start is coming", "relctl maintenance off kept", "kept crashed", "Nothing was done about it")
	h.expect(0, "", "maintenance", "off", "kept")
	h.tells("why kept", "kept crashed", "ended the maintenance", "kept started")

	h.write("policy/broken.ariel", `TASK broken IS COMMAND "/bin/sh -c 'echo no config; exit 3'"`)
	h.tells("why broken", "back-off", "exited with status 3", "| no config", "It went on in this way", "counts as permanent", "after a back-off of")
}

func TestAStormOfErrorsIsReadSlowly(t *testing.T) {
	const tasks, burst, perSecond = 40, 20, 2
	policy := "DA = KILL\n"
	for i := range tasks {
		policy += fmt.Sprintf("TASK \"job%d\" IS COMMAND \"/bin/sh -c 'seq 30; seq -s , 500; exit 1'\"\n", i)
	}
	h := runningHost(t, policy)
	var first time.Time
	var outputs []control.Event
	eventually(t, "more output than one burst", func() bool {
		first, outputs = time.Time{}, nil
		for line := range strings.Lines(h.expect(0, "", "events", "--json", "-n", "1000").stdout) {
			var e control.Event
			must(t, json.Unmarshal([]byte(line), &e))
			if e.Kind == supervisor.EntryOutput {
				outputs = append(outputs, e)
			} else if e.Kind == supervisor.EntryError && first.IsZero() {
				first = e.Time
			}
		}
		return len(outputs) > burst+3
	})
	for i, e := range outputs {
		if allowed := burst + 1 + perSecond*e.Time.Sub(first).Seconds(); float64(i+1) > allowed {
			t.Errorf("output %d was read after only %v", i+1, e.Time.Sub(first))
		}
		if len(e.Output) != supervisor.MaxOutputLines || len(e.Output[len(e.Output)-1]) != 200 {
			t.Errorf("the output is not cut to size: %q", e.Output)
		}
	}
}

func TestPlanReplayAndPolicy(t *testing.T) {
	const first = `TASK same IS COMMAND "/bin/sleep 1000"
TASK edited IS COMMAND "/bin/sleep 1000"
TASK dropped IS COMMAND "/bin/sleep 1000"
`
	h := runningHost(t, first)
	for _, name := range []string{"edited", "dropped", "same"} {
		h.await(name, supervisor.TaskRunning)
	}
	h.expect(0, "", "inject", "crash", "same")
	h.tells("why same", "same recovered")
	h.expect(0, "", "inject", "error", "same")
	h.tells("why same", "error 1", "same recovered")
	h.expect(0, "No task would start", "plan", h.dir+"/policy")
	h.tells("replay --policy "+h.dir+"/policy", "acted alike on the 2")
	h.expect(0, "acted alike on the 2", "replay", "--policy", h.dir+"/policy")

	must(t, os.Mkdir(h.dir+"/draft", 0o755))
	const second = `TASK same IS COMMAND "/bin/sleep 1000"
TASK edited IS COMMAND "/bin/sleep 2000"
TASK added IS COMMAND "/bin/sleep 1000"
IF [ ERRN(TASK same) >= 2 ] THEN
    STOP TASK same
FI
`
	h.write("draft/test.ariel", second)
	h.tells("plan "+h.dir+"/draft", "stop     dropped", "start    added", "restart  edited", "stop     same", "fire", "test.ariel:4", "STOP TASK same")
	h.tells("replay --policy "+h.dir+"/draft", "injected error 1", "did:", "restart", "would:", "STOP TASK same", "when the log began", "differently on 1 of the 2")
	if revision := h.status().Policy.Revision; revision != 1 {
		t.Errorf("trying a policy made revision %d", revision)
	}
	h.write("draft/bad.ariel", "TASK IS\n")
	h.expect(1, "bad.ariel:1", "plan", h.dir+"/draft")
	h.expect(2, "--policy DIR", "replay")

	h.write("policy/test.ariel", second)
	h.expect(0, "", "reload")
	h.write("policy/more.ariel", "# caf\xe9\n")
	h.expect(0, "", "reload")
	h.tells("policy history", "1", "alpha", "added test.ariel", "2", "changed test.ariel", "3", "added more.ariel")
	h.tells("policy show", "Revision 3", "more.ariel", "café", "test.ariel", "TASK added")
	if shown := h.expect(0, "", "policy", "show", "test.ariel", "--revision", "1").stdout; shown != first {
		t.Errorf("revision 1 reads\n%s", shown)
	}
	h.expect(1, "the latest is 3", "policy", "show", "--revision", "9")
	h.expect(1, "has no file", "policy", "show", "more.ariel", "--revision", "2")
}
