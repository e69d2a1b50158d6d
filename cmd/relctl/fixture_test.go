package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
)

const patience = time.Minute

// bin holds the programs under test, where any user can run them.
var bin string

func TestMain(m *testing.M) {
	if err := build(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.RemoveAll(bin)
		os.Exit(1)
	}
	defer os.RemoveAll(bin)
	m.Run()
}

func build() (err error) {
	if bin, err = os.MkdirTemp("", "relctl-bin"); err != nil {
		return err
	}
	if output, err := exec.Command("go", "build", "-o", bin+"/", ".", "../reld", "../art").CombinedOutput(); err != nil {
		return fmt.Errorf("cannot build: %w: %s", err, output)
	}
	return os.Chmod(bin, 0o755)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

// host is a directory for an agent named alpha.
type host struct {
	t    *testing.T
	dir  string
	reld *exec.Cmd
}

// newHost has no agent yet.
func newHost(t *testing.T) *host {
	t.Parallel()
	dir, err := os.MkdirTemp("", "relctl") // t.TempDir is too long for sockets.
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	must(t, os.Chmod(dir, 0o755))
	must(t, os.Mkdir(dir+"/policy", 0o755))
	return &host{t: t, dir: dir}
}

// runningHost has an agent with that policy in force.
func runningHost(t *testing.T, policy string) *host {
	h := newHost(t)
	h.write("policy/test.ariel", policy)
	log := h.write("reld.log", "")
	t.Cleanup(func() {
		h.killAgent()
		if output, err := h.agentCommand("--release").CombinedOutput(); err != nil {
			t.Errorf("cannot release: %v: %s", err, output)
		}
		if text, _ := os.ReadFile(log); t.Failed() {
			t.Logf("the agent's log:\n%s", text)
		}
	})
	h.startAgent()
	h.expect(0, "", "reload")
	return h
}

func (h *host) write(name, text string) string {
	h.t.Helper()
	path := filepath.Join(h.dir, name)
	must(h.t, os.WriteFile(path+".new", []byte(text), 0o644))
	must(h.t, os.Rename(path+".new", path))
	return path
}

func (h *host) socket() string { return h.dir + "/control.sock" }

func (h *host) agentCommand(options ...string) *exec.Cmd {
	return exec.Command(bin+"/reld", append(options,
		"--driver", "direct", "--node", "alpha", "--policy-dir", h.dir+"/policy", "--state-dir", h.dir+"/state", "--socket", h.socket())...)
}

func (h *host) startAgent(options ...string) {
	log, err := os.OpenFile(h.dir+"/reld.log", os.O_WRONLY|os.O_APPEND, 0)
	must(h.t, err)
	defer log.Close()
	h.startAgentWith(log, options...)
}

func (h *host) startAgentWith(log *os.File, options ...string) {
	reld := h.agentCommand(options...)
	reld.Stderr = log
	must(h.t, reld.Start())
	h.reld = reld
	eventually(h.t, "the agent", func() bool { return h.run("status").code == 0 })
}

func (h *host) killAgent() {
	if h.reld != nil {
		must(h.t, h.reld.Process.Kill())
		_ = h.reld.Wait() // It was killed.
		h.reld = nil
	}
}

func (h *host) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(h.t.Context(), 3*patience)
	h.t.Cleanup(cancel)
	relctl := exec.CommandContext(ctx, bin+"/relctl", args...)
	relctl.Dir, relctl.Env = h.dir, []string{"REL_SOCKET=" + h.socket(), "PATH=" + os.Getenv("PATH"), "TERM=xterm"}
	return relctl
}

type result struct {
	code           int
	stdout, stderr string
}

func (h *host) run(args ...string) result { return h.finish(h.command(args...)) }

func (h *host) finish(relctl *exec.Cmd) result {
	var stdout, stderr strings.Builder
	relctl.Stdout, relctl.Stderr = &stdout, &stderr
	if err := relctl.Run(); relctl.ProcessState == nil {
		h.t.Fatal(err)
	}
	return result{relctl.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// expect checks the exit status, and a part of the output: the standard one if that is 0, else the errors.
func (h *host) expect(code int, part string, args ...string) result {
	h.t.Helper()
	r := h.run(args...)
	text := r.stdout
	if code != 0 {
		text = r.stderr
	}
	if r.code != code || !strings.Contains(text, part) {
		h.t.Errorf("relctl %q: want status %d and %q, got %d:\n%s%s", args, code, part, r.code, r.stdout, r.stderr)
	}
	return r
}

func (h *host) status(names ...string) (status control.Status) {
	h.t.Helper()
	must(h.t, json.Unmarshal([]byte(h.expect(0, "", append([]string{"status", "--json"}, names...)...).stdout), &status))
	return status
}

func (h *host) await(name string, state supervisor.TaskState) (task control.Task) {
	h.t.Helper()
	eventually(h.t, name+" to be "+string(state), func() bool {
		task = h.status(name).Tasks[0]
		return task.State == state
	})
	return task
}

// transcript is the output so far of a command that is still running.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (tr *transcript) Write(data []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.Write(data)
}

func (tr *transcript) String() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.String()
}

func (tr *transcript) await(t *testing.T, part string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%q in the output", part), func() bool { return strings.Contains(tr.String(), part) })
}

// follow leaves a command running until the test ends.
func (h *host) follow(args ...string) (stdout, stderr *transcript) {
	relctl := h.command(args...)
	stdout, stderr = new(transcript), new(transcript)
	relctl.Stdout, relctl.Stderr = stdout, stderr
	must(h.t, relctl.Start())
	h.t.Cleanup(func() { _ = relctl.Wait() }) // The end of the test kills it.
	return stdout, stderr
}

// onTerminal starts a command on a terminal of that width. Wait gives all that it wrote.
func (h *host) onTerminal(relctl *exec.Cmd, columns uint16) (shown *transcript, wait func() string) {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	must(h.t, err)
	h.t.Cleanup(func() { master.Close() })
	fd := int(master.Fd())
	must(h.t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	must(h.t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: columns}))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	must(h.t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	must(h.t, err)
	defer terminal.Close()
	relctl.Stdout, relctl.Stderr = terminal, terminal
	must(h.t, relctl.Start())
	shown = new(transcript)
	closed := make(chan struct{})
	go func() {
		_, _ = io.Copy(shown, master) // A terminal ends with an error.
		close(closed)
	}()
	return shown, func() string {
		must(h.t, relctl.Wait())
		<-closed
		return strings.ReplaceAll(shown.String(), "\r\n", "\n")
	}
}
