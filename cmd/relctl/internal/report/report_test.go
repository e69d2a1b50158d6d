package report

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

var update = flag.Bool("update", false, "rewrite the golden files")

var now = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)

func golden(t *testing.T, name, got string) {
	t.Helper()
	path := "testdata/" + name + ".golden"
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want, err := os.ReadFile(path); err != nil || got != string(want) {
		t.Errorf("%s differs (%v); if that is meant, run with -update. Got:\n%s", path, err, got)
	}
}

func running(name, node string) control.Task {
	return control.Task{Name: name, Node: node, State: supervisor.TaskRunning, PID: 4242, Since: now.Add(-50 * time.Hour), Threshold: 3}
}

func lone(tasks ...control.Task) control.Status {
	return control.Status{Node: "alpha", Time: now, Nodes: []control.Node{{Name: "alpha", State: supervisor.NodeUp, Voter: true}}, Tasks: tasks}
}

func troubledCluster() control.Status {
	web := running("web", "alpha")
	web.Since, web.Restarts, web.Errors, web.Alpha, web.Unit, web.Phase, web.Messages = now.Add(-75*time.Second), 2, 2, 1.5, "nginx.service", 4, 1
	web.LastError = &control.Error{Type: "crash", Detail: "exit status 1", Time: web.Since}
	web.Text, web.Warnings = "serving \x1b[2J\n", []string{"MEMORY is not enforced: this host has no memory controller"}
	status := lone(running("cache", "alpha"), web, running("db-b", "beta"),
		control.Task{Name: "db-a", Node: "gamma", State: supervisor.TaskUnknown, Reason: "gamma is down", Threshold: 3},
		control.Task{Name: "queue", Node: "beta", State: supervisor.TaskBackoff, Restarts: 14, Errors: 15, Alpha: 15, Threshold: 3, Maintenance: true,
			Reason: "error 17: the \x1b]0;queue\a is corrupt; next start in 12.8s"},
	)
	status.Stale = true
	status.Nodes = append(status.Nodes,
		control.Node{Name: "beta", State: supervisor.NodeUp, Voter: true, Version: "1.1"},
		control.Node{Name: "gamma", State: supervisor.NodeDown, Reason: "silent for 2s", Voter: true, Reboots: 1, Errors: 1, Alpha: 1, Threshold: 3})
	status.Problems = []control.Problem{
		{Code: control.InMaintenance, Message: "root has put task queue in maintenance, so recovery is withheld; it ends in 5m0s"},
		{Code: control.PolicyRejected, Node: "beta", Message: "web.ariel:3:9: there is no task wbe; did you mean web?"},
	}
	status.Groups = []control.Group{
		{Name: "db", Members: []string{"db-a", "db-b"}, Exclusive: true, Address: "10.0.0.100/24", Holder: "db-b"},
		{Name: "front", Members: []string{"web", "cache"}},
	}
	return status
}

func crowd() control.Status {
	status := lone()
	for i := range 1000 {
		status.Tasks = append(status.Tasks, running(fmt.Sprintf("worker-%03d", i), "alpha"))
	}
	status.Tasks[777] = control.Task{Name: "worker-777", Node: "alpha", State: supervisor.TaskStopped, Reason: "crash: exit status 1", Errors: 3, Alpha: 3, Threshold: 3}
	return status
}

func render(s screen.Screen, status control.Status, detail Detail) string {
	var text strings.Builder
	s.Out = &text
	Status(&s, status, detail)
	return text.String()
}

func TestStatus(t *testing.T) {
	spare := control.Task{Name: "backup", Node: "alpha", State: supervisor.TaskSpare, Threshold: 3}
	for name, got := range map[string]string{
		"empty":      render(screen.Screen{Width: 80}, lone(), Brief),
		"calm":       render(screen.Screen{Width: 80}, lone(spare, running("web", "alpha")), Brief),
		"trouble-80": render(screen.Screen{Width: 80}, troubledCluster(), Brief),
		"trouble-50": render(screen.Screen{Width: 50}, troubledCluster(), Brief),
		"selected":   render(screen.Screen{}, lone(troubledCluster().Tasks[1]), Selected),
		"crowd":      render(screen.Screen{Width: 80}, crowd(), Brief),
	} {
		golden(t, name, got)
	}
}

func TestAllIsNotWellDuringARetry(t *testing.T) {
	for reason, want := range map[string]string{"": "All is well", "start: no such file": "Needs attention"} {
		task := control.Task{Name: "web", Node: "alpha", State: supervisor.TaskStarting, Reason: reason, Threshold: 3}
		if got := render(screen.Screen{}, lone(task), Brief); !strings.HasPrefix(got, want) {
			t.Errorf("want %q, got\n%s", want, got)
		}
	}
}

func TestWholeStatusListsEveryTask(t *testing.T) {
	if n := strings.Count(render(screen.Screen{}, crowd(), Whole), "\nworker-"); n != 1000 {
		t.Errorf("it lists %d tasks", n)
	}
}

func TestStatusFitsEveryWidth(t *testing.T) {
	status := troubledCluster()
	status.Tasks = append(status.Tasks, running(strings.Repeat("long", 25), "alpha"), running(strings.Repeat("漢", 30), strings.Repeat("n", 60)))
	for width := 30; width <= 130; width++ {
		for line := range strings.SplitSeq(render(screen.Screen{Width: width}, status, Selected), "\n") {
			if screen.Width(line) > width {
				t.Fatalf("at %d columns there is the line %q", width, line)
			}
		}
	}
}

func TestHistory(t *testing.T) {
	web := rcode.Entity{Kind: rcode.TaskKind, Name: "web"}
	events := []control.Event{
		{Entry: supervisor.Entry{Time: now, Node: "alpha", Kind: supervisor.EntryError, About: web, Text: "error 3: \x1b[2Jforged\nline"}},
		{Entry: supervisor.Entry{Time: now, Node: "alpha", Kind: supervisor.EntryRule, About: web, Text: "IF [ FAULTY TASK web ]",
			Rule: rcode.Position{File: "web.ariel", Line: 7}, Facts: []string{"FAULTY TASK web: web has an open error 3", "PHASE(web) = 2"}}},
		{Entry: supervisor.Entry{Time: now.Add(24 * time.Hour), Node: "beta", Kind: supervisor.EntryPolicy, Text: "policy revision 2"}, Unstored: true},
	}
	for name, s := range map[string]screen.Screen{"events-pipe": {}, "events-80": {Width: 80, Terminal: true}, "events-50": {Width: 50, Terminal: true}} {
		var text strings.Builder
		s.Out = &text
		history := History{Screen: &s, Zone: time.UTC, Nodes: !s.Terminal}
		for _, e := range events {
			history.Entry(e)
		}
		golden(t, name, text.String())
	}
}
