package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"rel/internal/supervisor/sim"
)

func TestVerifyWritesAScenarioThatFailsUntilThePolicyIsMended(t *testing.T) {
	h := newHost(t)
	policy := h.write("web policy.ariel", "TASK web\nIF [ FAULTY TASK web ] THEN STOP TASK web FI\n")
	found := h.expect(1, "After 1 fault, the service web is down for good.", "verify", policy)
	scenario := h.write("found.scenario", found.stdout)
	if r := h.run("test", scenario); r.code != 1 || !strings.Contains(r.stdout, "found.scenario:6: expect service web up: web is stopped") ||
		!strings.Contains(r.stdout, "STOP TASK web (web policy.ariel:2)") {
		t.Errorf("got %+v", r)
	}
	var verdict struct {
		OK bool
		sim.Report
	}
	must(t, json.Unmarshal([]byte(h.run("verify", "--json", policy).stdout), &verdict))
	if verdict.OK || verdict.Finding.Kind != sim.ServiceDown || verdict.Finding.Scenario != found.stdout {
		t.Errorf("got %+v", verdict)
	}

	h.write("web policy.ariel", "TASK web\nIF [ FAULTY TASK web ] THEN RESTART TASK web FI\n")
	h.expect(0, "1 test passed, 0 failed.", "test", filepath.Dir(scenario))
	h.expect(0, "No sequence of up to 3 faults", "verify", "--faults", "3", policy)
	h.expect(0, "Not tried: hangs of web", "verify", policy)
}

func TestTestAndVerifyRefuseBadInput(t *testing.T) {
	h := newHost(t)
	policy := h.write("p.ariel", "TASK web\n")
	h.expect(1, "there are none", "test", h.dir)
	h.expect(1, "is a policy; give a scenario", "test", policy)
	h.expect(1, "cannot read a scenario", "test", h.dir+"/missing")
	h.expect(2, "from 0 to 8", "verify", "--faults", "9", policy)
	h.expect(1, "bad.txt:1:", "verify", h.write("bad.txt", "TASK"))

	bad, good := h.write("a.scenario", "crash wbe\nexpect calm\n"), h.write("b.scenario", "test starts\nexpect web running\n")
	h.expect(1, `a.scenario:1:7: the policy has no task named "wbe"`, "test", bad, good)
	var result struct {
		OK     bool
		Tests  []sim.Outcome
		Errors []string
	}
	must(t, json.Unmarshal([]byte(h.run("test", "--json", bad, good).stdout), &result))
	if result.OK || len(result.Errors) != 1 || len(result.Tests) != 1 || result.Tests[0].Name != "starts" {
		t.Errorf("got %+v", result)
	}
}
