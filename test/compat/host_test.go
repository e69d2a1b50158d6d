package compat

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

// bin holds today's programs.
var bin string

func TestMain(m *testing.M) {
	var err error
	if bin, err = os.MkdirTemp("", "rel-bin"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(bin)
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

// newSite builds the programs, and makes a directory for hosts.
func newSite(t *testing.T) string {
	t.Helper()
	if _, err := os.Stat(filepath.Join(bin, "reld")); err != nil {
		run(t, exec.Command("go", "build", "-ldflags=-s -X main.version="+cmp.Or(*release, "dev"), "-o", bin+"/", "rel/cmd/reld", "rel/cmd/relctl"))
	}
	site, err := os.MkdirTemp("", "rel") // t.TempDir is too long for sockets.
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(site) })
	return site
}

// host is a real agent with the direct driver, whose files are all in one directory of a site.
type host struct {
	*control.Client
	t         *testing.T
	name, dir string
	reld      *exec.Cmd
}

// startHost does not wait for the agent, which may need the others to come up.
func startHost(t *testing.T, site, name string) *host {
	t.Helper()
	h := &host{t: t, name: name, dir: filepath.Join(site, name)}
	h.Client = control.NewClient(h.socket())
	must(t, os.MkdirAll(h.dir+"/policy", 0o755))
	must(t, os.MkdirAll(h.dir+"/run", 0o755))
	// Tasks find it beside their socket, so that no policy holds a path.
	must(t, os.Symlink(bin+"/relctl", h.dir+"/run/relctl"))

	var log strings.Builder
	reld := h.command("--port", fmt.Sprint(clusterPort))
	reld.Stderr, reld.WaitDelay = &log, 100*time.Millisecond // The guard holds the pipe.
	must(t, reld.Start())
	h.reld = reld
	t.Cleanup(func() {
		h.kill()
		if t.Failed() {
			t.Logf("the log of %s:\n%s", name, log.String())
		}
		run(t, h.command("--release"))
	})
	return h
}

func (h *host) socket() string { return h.dir + "/run/control.sock" }

func (h *host) command(options ...string) *exec.Cmd {
	return exec.Command(bin+"/reld", append(options,
		"--driver", "direct", "--node", h.name, "--policy-dir", h.dir+"/policy", "--state-dir", h.dir+"/state", "--socket", h.socket())...)
}

func (h *host) kill() {
	h.t.Helper()
	if h.reld != nil {
		must(h.t, h.reld.Process.Kill())
		_ = h.reld.Wait() // It was killed.
		h.reld = nil
	}
}

func (h *host) relctl(args ...string) string {
	h.t.Helper()
	return run(h.t, exec.Command(bin+"/relctl", append([]string{"--socket", h.socket()}, args...)...))
}

func (h *host) awaitAgent() {
	h.t.Helper()
	testhost.Eventually(h.t, "the agent of "+h.name, func() error {
		_, err := h.Status(h.t.Context())
		return err
	})
}

// deploy adds files, given as pairs of name and text, to the policy.
func (h *host) deploy(files ...string) {
	h.t.Helper()
	for ; len(files) > 0; files = files[2:] {
		path := filepath.Join(h.dir, "policy", files[0])
		must(h.t, os.WriteFile(path+".new", []byte(files[1]), 0o644))
		must(h.t, os.Rename(path+".new", path))
	}
	h.relctl("reload")
}

func (h *host) awaitTask(name string, holds func(control.Task) bool) (task control.Task) {
	h.t.Helper()
	testhost.Eventually(h.t, "task "+name+" as "+h.name+" sees it", func() error {
		status, err := h.Status(h.t.Context())
		for _, task = range status.Tasks {
			if task.Name == name && holds(task) {
				return nil
			}
		}
		return cmp.Or(err, fmt.Errorf("the tasks are %+v", status.Tasks))
	})
	return task
}

func (h *host) await(name string, state supervisor.TaskState) {
	h.t.Helper()
	h.awaitTask(name, func(task control.Task) bool { return task.State == state })
}

func (h *host) awaitSettled(members int) {
	h.t.Helper()
	testhost.Eventually(h.t, "the cluster to settle on "+h.name, func() error {
		cluster, err := h.Cluster(h.t.Context())
		up := 0
		for _, member := range cluster.Members {
			if member.State == supervisor.NodeUp {
				up++
			}
		}
		if err == nil && (!cluster.Settled || cluster.Stale || up != members) {
			err = fmt.Errorf("it is %+v", cluster)
		}
		return err
	})
}

func (h *host) why(task string, event uint64) (control.Explanation, error) {
	return h.Why(h.t.Context(), control.WhyQuery{Name: task, Kind: rcode.TaskKind, Event: event})
}
