package server

import (
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/doctor"
)

func TestClusterFindingsHaveRemedies(t *testing.T) {
	var checks doctor.Checks
	judgeClocks(&checks, map[string]time.Duration{"beta": -time.Hour, "gamma": time.Second})
	checkCertificate(&checks, time.Now().Add(time.Hour))
	checkCertificate(&checks, time.Now().Add(-time.Hour))
	checkVersions(&checks, control.Cluster{Members: []control.Member{{Name: "alpha", Version: "1"}, {Name: "beta", Version: "2"}}})
	checkProblems(&checks, control.Status{Policy: control.Policy{Revision: 1}, Problems: []control.Problem{
		{Code: control.PolicyDiffers, Node: "beta", Message: "its copy differs; replace it"},
	}})
	want := []doctor.Check{
		{Verdict: doctor.Warning, Finding: "beta is 1h0m0s behind"},
		{Verdict: doctor.Warning, Finding: "has not been renewed"},
		{Verdict: doctor.Wrong, Finding: "expired"},
		{Verdict: doctor.Warning, Finding: "1 on alpha and 2 on beta"},
		{Verdict: doctor.Warning, Finding: "beta: its copy differs"},
	}
	if len(checks) != len(want) {
		t.Fatalf("the findings are %+v", checks)
	}
	for i, check := range checks {
		if check.Verdict != want[i].Verdict || !strings.Contains(check.Finding, want[i].Finding) || check.Remedy == "" {
			t.Errorf("got %+v, want %+v", check, want[i])
		}
	}
}
