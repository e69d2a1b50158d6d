// Package browser drives headless Chromium for tests, through its DevTools pipe.
package browser

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
)

// A Tab is a browser with one page. It is for one goroutine.
type Tab struct {
	t        testing.TB
	commands *os.File
	answers  chan message
	session  string
	calls    int

	mu       sync.Mutex
	faults   []string
	requests []string
}

type message struct {
	ID     int             `json:"id"`
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	Result json.RawMessage `json:"result"`
	Error  json.RawMessage `json:"error"`
}

// params are those of a DevTools method, whose types differ from one to the next.
type params map[string]any

// Start runs $CHROMIUM, or chromium from the path, until the test ends. The test
// fails if the page throws an exception or breaks its content security policy.
func Start(t testing.TB) *Tab {
	t.Helper()
	program, err := exec.LookPath(cmp.Or(os.Getenv("CHROMIUM"), "chromium"))
	if err != nil {
		testhost.Unavailable(t, "there is no chromium; install it, or name it in $CHROMIUM")
	}
	tab := &Tab{t: t, answers: make(chan message, 1)}
	home, err := os.MkdirTemp("", "browser") // t.TempDir is too long for sockets.
	tab.must(err)
	chromium := exec.Command(program, "--headless", "--remote-debugging-pipe", "--user-data-dir="+home, "--disable-gpu", "--disable-quic",
		"--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--disable-dev-shm-usage", "--hide-scrollbars", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		chromium.Args = append(chromium.Args, "--no-sandbox")
	}
	theirInput, commands, err := os.Pipe()
	tab.must(err)
	output, theirOutput, err := os.Pipe()
	tab.must(err)
	tab.commands, chromium.ExtraFiles = commands, []*os.File{theirInput, theirOutput}
	chromium.Env = append(os.Environ(), "HOME="+home, "TMPDIR="+home)
	chromium.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	tab.must(chromium.Start())
	theirInput.Close()
	theirOutput.Close()
	go tab.read(output)
	t.Cleanup(func() {
		_ = syscall.Kill(-chromium.Process.Pid, syscall.SIGKILL)
		_ = chromium.Wait() // It was killed.
		commands.Close()
		output.Close()
		testhost.Eventually(t, "the profile's removal", func() error { return os.RemoveAll(home) })
		tab.mu.Lock()
		defer tab.mu.Unlock()
		for _, fault := range tab.faults {
			t.Errorf("the page failed: %s", fault)
		}
	})
	tab.attach()
	return tab
}

func (tab *Tab) attach() {
	target := call[struct{ TargetID string }](tab, "Target.createTarget", params{"url": "about:blank"})
	tab.session = call[struct{ SessionID string }](tab, "Target.attachToTarget", params{"targetId": target.TargetID, "flatten": true}).SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		tab.do(domain+".enable", nil)
	}
	tab.do("Emulation.setFocusEmulationEnabled", params{"enabled": true})
	tab.Resize(1280, 800)
}

func (tab *Tab) read(output *os.File) {
	defer close(tab.answers)
	for reader := bufio.NewReader(output); ; {
		data, err := reader.ReadBytes(0)
		var m message
		if err != nil || json.Unmarshal(bytes.TrimSuffix(data, []byte{0}), &m) != nil {
			return
		}
		if m.ID != 0 {
			tab.answers <- m
		} else {
			tab.observe(m)
		}
	}
}

func (tab *Tab) observe(m message) {
	var event struct {
		Type    string
		Entry   struct{ Source, Level string }
		Request struct{ URL string }
	}
	_ = json.Unmarshal(m.Params, &event) // Other events have other shapes.
	tab.mu.Lock()
	defer tab.mu.Unlock()
	switch {
	case m.Method == "Network.requestWillBeSent":
		tab.requests = append(tab.requests, event.Request.URL)
	case m.Method == "Runtime.exceptionThrown",
		m.Method == "Runtime.consoleAPICalled" && event.Type == "error",
		m.Method == "Log.entryAdded" && event.Entry.Level == "error" && event.Entry.Source != "network":
		tab.faults = append(tab.faults, string(m.Params))
	}
}

// Requests lists the addresses that the tab has asked for.
func (tab *Tab) Requests() []string {
	tab.mu.Lock()
	defer tab.mu.Unlock()
	return tab.requests
}

func (tab *Tab) must(err error) {
	tab.t.Helper()
	if err != nil {
		tab.t.Fatal(err)
	}
}

func (tab *Tab) try(method string, p params) (json.RawMessage, error) {
	tab.t.Helper()
	tab.calls++
	command := params{"id": tab.calls, "method": method}
	if p != nil {
		command["params"] = p
	}
	if tab.session != "" {
		command["sessionId"] = tab.session
	}
	data, err := json.Marshal(command)
	tab.must(err)
	_, err = tab.commands.Write(append(data, 0))
	tab.must(err)
	var answer message
	select {
	case answer = <-tab.answers:
	case <-time.After(testhost.Patience):
	}
	if answer.ID != tab.calls {
		tab.t.Fatalf("chromium did not answer %s", method)
	}
	if answer.Error != nil {
		return nil, fmt.Errorf("%s: %s", method, answer.Error)
	}
	return answer.Result, nil
}

func (tab *Tab) do(method string, p params) { call[struct{}](tab, method, p) }

func call[T any](tab *Tab, method string, p params) (result T) {
	tab.t.Helper()
	data, err := tab.try(method, p)
	tab.must(err)
	tab.must(json.Unmarshal(data, &result))
	return result
}
