// Package cluster_test runs clusters of test hosts with the real package.
package cluster_test

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

const (
	// calm is a node time-out that a loaded machine does not reach by accident.
	calmTimeout = 5 * time.Second
	calm        = "NODE TIMEOUT 5 S\n"

	idle     = `COMMAND "/bin/sleep infinity"`
	floating = testhost.SpareIP + "/24"
)

// extraPackages are in one list, so that the tests that need any share a root file system.
var extraPackages = []string{"fence-agents", "bindfs"}

func three(t testing.TB, lab *testhost.Lab, driver rig.Driver) (alpha, beta, gamma *rig.Agent) {
	t.Helper()
	agents := rig.Cluster(t, lab, driver, "alpha", "beta", "gamma")
	return agents[0], agents[1], agents[2]
}

// step runs one part of a story. The hosts fail the whole test, so it is no subtest.
func step(t *testing.T, what string, run func()) {
	t.Helper()
	began := time.Now()
	t.Log(what)
	run()
	if t.Failed() {
		t.FailNow()
	}
	t.Logf("  %v", time.Since(began).Round(100*time.Millisecond))
}

// explain adds the agents' journals to the output of a test that fails.
func explain(t testing.TB, agents ...*rig.Agent) {
	t.Cleanup(func() {
		for _, a := range agents {
			if t.Failed() && !a.PoweredOff() {
				journal := a.Run("journalctl", "--unit=reld", "--lines=60", "--output=short-precise", "--no-pager")
				t.Logf("the journal of %s:\n%s", a.Name, journal.Stdout)
			}
		}
	})
}

// refused runs relctl, which has to fail and give a reason.
func refused(t *testing.T, a *rig.Agent, reason string, args ...string) {
	t.Helper()
	if r := a.Run(append([]string{"relctl"}, args...)...); r.Code <= 0 || !strings.Contains(r.Stderr, reason) {
		t.Fatalf("relctl %q on %s: want a refusal with %q, got status %d\n%s%s", args, a.Name, reason, r.Code, r.Stdout, r.Stderr)
	}
}

func expectText(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("no %q in:\n%s", part, text)
	}
}

func expectEvents(t *testing.T, a *rig.Agent, count int, about, text string) {
	t.Helper()
	if got := a.Events(about, text); len(got) != count {
		t.Fatalf("%s has %d events %q about %q, want %d:\n%s", a.Name, len(got), text, about, count, a.Relctl("events", "-n", "80"))
	}
}

// expectUnmoved checks that tasks still have the processes that they had.
func expectUnmoved(t *testing.T, a *rig.Agent, before ...control.Task) {
	t.Helper()
	for _, was := range before {
		if now := a.WaitRunning(was.Name); now.PID != was.PID || !now.Since.Equal(was.Since) {
			t.Fatalf("%s was disturbed: %+v became %+v\n%s", was.Name, was, now, a.Relctl("events", "-n", "80"))
		}
	}
}

func waitProblem(a *rig.Agent, code control.ProblemCode, text string) {
	a.WaitStatus("the problem "+string(code), func(s control.Status) bool { return rig.HasProblem(s, code, text) })
}

func hasAddress(a *rig.Agent, ip string) bool {
	return strings.Contains(a.MustRun("ip", "-oneline", "address"), " "+ip+"/")
}

func others(agents []*rig.Agent, except *rig.Agent) []*rig.Agent {
	return slices.DeleteFunc(slices.Clone(agents), func(a *rig.Agent) bool { return a == except })
}

func hostsOf(agents ...*rig.Agent) (hosts []*testhost.Host) {
	for _, a := range agents {
		hosts = append(hosts, a.Host)
	}
	return hosts
}

func named(t testing.TB, agents []*rig.Agent, name string) *rig.Agent {
	t.Helper()
	i := slices.IndexFunc(agents, func(a *rig.Agent) bool { return a.Name == name })
	if i < 0 {
		t.Fatalf("no host is named %q", name)
	}
	return agents[i]
}

// The witness is a task that notes its fencing token and the time, which all
// test hosts share, for as long as it runs.
const (
	witness       = `COMMAND "/usr/local/bin/witness"`
	witnessFile   = "var/lib/witness"
	witnessScript = `#!/bin/bash
exec >>/` + witnessFile + ` 3<> <(:)
while :; do
	echo "$REL_FENCING_TOKEN ${EPOCHREALTIME/./}"
	read -rt 0.02 -u 3
done
`
)

func installWitness(agents ...*rig.Agent) {
	for _, a := range agents {
		a.WriteScript("/usr/local/bin/witness", witnessScript)
	}
}

// expectNoOverlap checks that at least so many witnesses have run, one after
// the other and in the order of their tokens.
func expectNoOverlap(t *testing.T, atLeast int, agents ...*rig.Agent) {
	t.Helper()
	type span struct {
		host        string
		first, last int64
	}
	spans := map[uint64]span{}
	for _, a := range agents {
		notes, err := a.Disk().ReadFile(witnessFile)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(notes)) {
			var token uint64
			var at int64
			if _, err := fmt.Sscanf(line, "%d %d\n", &token, &at); err != nil {
				t.Fatalf("the witness on %s wrote %q: %v", a.Name, line, err)
			}
			s, seen := spans[token]
			if !seen {
				s = span{host: a.Name, first: at}
			} else if s.host != a.Name {
				t.Fatalf("%s and %s were both given the token %d", s.host, a.Name, token)
			}
			s.last = at
			spans[token] = s
		}
	}
	tokens := slices.Sorted(maps.Keys(spans))
	if len(tokens) < atLeast {
		t.Fatalf("only %d witnesses ran, want %d: %v", len(tokens), atLeast, spans)
	}
	for i := 1; i < len(tokens); i++ {
		if old, next := spans[tokens[i-1]], spans[tokens[i]]; old.last >= next.first {
			t.Fatalf("token %d on %s ran until %d µs after token %d began on %s", tokens[i-1], old.host, old.last-next.first, tokens[i], next.host)
		}
	}
}

// waitWitness returns once a witness runs as that task, and has made a note.
func waitWitness(through, on *rig.Agent, name string) control.Task {
	task := through.WaitRunning(name)
	on.WaitFor(`token=$(tr '\0' '\n' </proc/` + strconv.Itoa(task.PID) + `/environ | sed -n s/^REL_FENCING_TOKEN=//p); grep -q "^$token " /` + witnessFile)
	return task
}

// serveName makes a host's nginx answer with the host's name.
func serveName(agents ...*rig.Agent) {
	for _, a := range agents {
		a.WriteFile("/var/www/html/index.html", a.Name)
		a.Sh(`sed -i 's/^worker_processes.*/worker_processes 1;/' /etc/nginx/nginx.conf`)
	}
}

// waitServed waits until one of these hosts answers a client at an address.
func waitServed(t testing.TB, lab *testhost.Lab, address string, by ...*rig.Agent) {
	t.Helper()
	testhost.Eventually(t, "an answer at "+address, func() error {
		name, err := lab.Observer.Get("http://" + address)
		if err == nil && !slices.ContainsFunc(by, func(a *rig.Agent) bool { return a.Name == name }) {
			err = fmt.Errorf("%s answers", name)
		}
		return err
	})
}
