package compat

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

var release = flag.String("release", "", "keep what TestWrite writes as the fixtures of this `version`")

// TestWrite writes this checkout's fixtures, and discards them unless -release is given.
func TestWrite(t *testing.T) {
	dir := filepath.Join("testdata", *release)
	if _, err := os.Stat(dir); *release != "" && err == nil {
		t.Fatalf("%s exists; remove it first, and only if that version was never released", dir)
	}
	fresh := t.TempDir()
	t.Run("lone", func(t *testing.T) { writeLone(t, fresh+"/lone.tar.gz") })
	t.Run("cluster", func(t *testing.T) { writeCluster(t, fresh+"/cluster.tar.gz") })
	if *release != "" && !t.Failed() {
		must(t, os.CopyFS(dir, os.DirFS(fresh)))
	}
}

const (
	phasesHeader = "#define DRAINING 7\n"

	tasksPolicy = `INCLUDE "phases.h"
TASK web     IS COMMAND "sleep infinity"
TASK flaky   IS COMMAND "sh -c 'echo out of luck; exec sleep infinity'"
TASK reserve IS COMMAND "sleep infinity", SPARE
TASK unused  IS COMMAND "sleep infinity", SPARE
TASK batch   IS COMMAND "sh -c '${REL_APP_SOCKET%/*}/relctl notify phase 7; exec sleep infinity'"
GROUP extras IS reserve, unused END
ALPHA-COUNT flaky IS THRESHOLD = 3, FACTOR = 1 END
STABLE offset    IS 2 WRITES
STABLE undecided IS 2 WRITES
`
	rulesPolicy = `IF [ TRANSIENT flaky ] THEN
    RESTART flaky
ELIF [ PERMANENT flaky ] THEN
    REPLACE TASK flaky WITH GROUP extras
    LET n = n + 1
    SEND n batch
FI
IF [ PHASE(batch) == {DRAINING} ] THEN LOG "draining" FI
`
	clusterPolicy = `NODE TIMEOUT 5 S
TASK db-b   IS NODE beta,  COMMAND "sleep infinity"
TASK db-c   IS NODE gamma, COMMAND "sleep infinity"
GROUP db    IS db-b, db-c, EXCLUSIVE END
TASK errand IS NODE delta, COMMAND "sleep infinity"
`
)

// live gives a lone host a past: revisions, errors, a replacement, a phase, a message, commands and stable writes.
func (h *host) live() {
	h.awaitAgent()
	h.deploy("phases.h", phasesHeader, "tasks.ariel", tasksPolicy)
	h.deploy("rules.ariel", rulesPolicy)
	h.awaitTask("batch", func(task control.Task) bool { return task.Phase == 7 })
	for errs := range 3 {
		flaky := h.awaitTask("flaky", func(task control.Task) bool { return task.State == supervisor.TaskRunning && task.Errors == errs })
		testhost.Eventually(h.t, "flaky to speak", func() error {
			return expect(strings.Count(h.relctl("logs", "flaky"), "out of luck") > errs)
		})
		must(h.t, syscall.Kill(flaky.PID, syscall.SIGKILL))
	}
	h.await("reserve", supervisor.TaskRunning)
	h.await("web", supervisor.TaskRunning)
	h.awaitTask("batch", func(task control.Task) bool { return task.Messages == 1 })
	h.relctl("stop", "batch")
	h.relctl("maintenance", "on", "unused")
	h.relctl("stable", "put", "offset", "1042")
	h.relctl("stable", "put", "offset", "1042")
	h.relctl("stable", "put", "undecided", "half")
}

func expect(holds bool) error {
	if !holds {
		return errors.New("not yet")
	}
	return nil
}

func (h *host) snapshots() []string {
	files, err := filepath.Glob(h.dir + "/state/backbone/log/*/snapshots/*[0-9]")
	must(h.t, err)
	return files
}

// awaitSnapshot waits for one that is newer than all that has happened.
func (h *host) awaitSnapshot() {
	since := time.Now()
	testhost.Eventually(h.t, "a snapshot on "+h.name, func() error {
		return expect(slices.ContainsFunc(h.snapshots(), func(file string) bool {
			info, err := os.Stat(file)
			return err == nil && info.ModTime().After(since)
		}))
	})
}

func (h *host) facts() facts {
	f, err := h.observe(facts{})
	must(h.t, err)
	return f
}

// wordless is for a history that a later release may have to tell anew from the log, in its own words.
func (f facts) wordless() facts {
	for i, e := range f.History {
		f.History[i] = entry{Entry: supervisor.Entry{
			Event: e.Event, Cause: e.Cause, Time: e.Time, Node: e.Node, Kind: e.Kind, About: e.About, Rule: e.Rule, Alpha: e.Alpha,
		}}
	}
	return f
}

func (f facts) save(t *testing.T, file string) {
	data, err := json.MarshalIndent(f, "", "\t")
	must(t, errors.Join(err, os.WriteFile(file, data, 0o644)))
}

func pack(t *testing.T, site, archive string) {
	run(t, exec.Command("tar", "--format=posix", "--owner=0", "--group=0", "--numeric-owner", "--exclude=run", "-czf", archive, "-C", site, "."))
}

func writeLone(t *testing.T, archive string) {
	site := newSite(t)
	alpha := startHost(t, site, "alpha")
	alpha.live()
	alpha.awaitSnapshot()

	alpha.relctl("backup", site+"/rel.backup")
	alpha.facts().wordless().save(t, site+"/backup.json")

	// These are in records alone: the agent dies before its next snapshot.
	before := alpha.snapshots()
	for range 2 {
		_, err := alpha.PutStable(t.Context(), "offset", []byte("\x00\xff after the snapshot"))
		must(t, err)
	}
	last := alpha.facts()
	alpha.kill()
	if *release != "" && !slices.Equal(before, alpha.snapshots()) {
		t.Fatal("a snapshot overtook the last records; try again on a machine that is less busy")
	}
	last.save(t, site+"/facts.json")
	pack(t, site, archive)
}

func writeCluster(t *testing.T, archive string) {
	reserveAddresses(t)
	site := newSite(t)
	var hosts []*host
	for _, name := range clusterHosts {
		hosts = append(hosts, startHost(t, site, name))
	}
	alpha, delta := hosts[0], hosts[3]
	alpha.live()
	alpha.relctl("cluster", "init", "--address", clusterNet+"1")
	for i, h := range hosts[1:] {
		token, err := alpha.Token(t.Context(), control.TokenRequest{Voter: h != delta, TTL: time.Hour})
		must(t, err)
		h.awaitAgent()
		h.relctl("cluster", "join", token.Token, "--address", fmt.Sprint(clusterNet, i+2))
	}
	alpha.awaitSettled(len(hosts))
	hosts[1].deploy("cluster.ariel", clusterPolicy)
	alpha.await("db-b", supervisor.TaskRunning)
	alpha.await("errand", supervisor.TaskRunning)
	delta.await("errand", supervisor.TaskRunning)
	last := alpha.facts().wordless()

	// With the voters gone, a command on delta gets no further than its outbox.
	for _, h := range hosts[:3] {
		h.kill()
	}
	delta.relctl("stop", "errand")
	delta.await("errand", supervisor.TaskStopped)
	status, err := delta.Status(t.Context())
	must(t, err)
	if !slices.ContainsFunc(status.Problems, func(p control.Problem) bool { return p.Code == control.EventsUnstored }) {
		t.Fatalf("no events wait on delta: %+v", status.Problems)
	}
	delta.kill()
	idle, _ := sortTasks(status)
	last.Idle["errand"] = idle["errand"]
	delete(last.Running, "errand")
	last.save(t, site+"/facts.json")
	pack(t, site, archive)
}
