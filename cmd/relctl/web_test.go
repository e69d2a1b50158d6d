package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/browser"
)

// webCommand is a relctl web that is running.
type webCommand struct {
	*exec.Cmd
	t      *testing.T
	stdout *transcript
}

func (h *host) openWeb(options ...string) *webCommand {
	w := &webCommand{h.command(append([]string{"web", "--json"}, options...)...), h.t, new(transcript)}
	w.Stdout = w.stdout
	must(h.t, w.Start())
	h.t.Cleanup(func() { _ = w.Wait() }) // The end of the test kills it.
	return w
}

// address waits for the n-th that it prints, from 0.
func (w *webCommand) address(n int) (web control.Web) {
	w.t.Helper()
	eventually(w.t, "an address", func() bool { return strings.Count(w.stdout.String(), "\n") > n })
	must(w.t, json.Unmarshal([]byte(strings.Split(w.stdout.String(), "\n")[n]), &web))
	return web
}

func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	_, port, err := net.SplitHostPort(listener.Addr().String())
	must(t, err)
	return port
}

func fetch(t *testing.T, method, url, host, token string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequest(method, url, nil)
	must(t, err)
	if request.Host = host; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(t, err)
	if policy := response.Header.Get("Content-Security-Policy"); bytes.Contains(data, []byte("<html")) && !strings.HasPrefix(policy, "default-src 'none'") {
		t.Errorf("%s has the content security policy %q", url, policy)
	}
	return response.StatusCode, string(data)
}

func TestWebAnswersOnlyItsToken(t *testing.T) {
	h := runningHost(t, `TASK confidential IS COMMAND "sleep 1000"`)
	command := h.openWeb()
	web := command.address(0)
	base, token, _ := strings.Cut(web.URL, "#token=")
	_, otherToken, _ := strings.Cut(h.openWeb().address(0).URL, "#token=")
	for _, c := range []struct {
		method, path, host, token string
		status                    int
		reveals                   bool
	}{
		{"GET", "", "", "", 200, false},
		{"GET", "data/policy", "", token, 200, true},
		{"GET", "data/policy", "localhost:9000", token, 200, true},
		{"GET", "data/policy", "", "", 401, false},
		{"GET", "data/feed", "", "", 401, false},
		{"GET", "data/why?name=confidential", "", "", 401, false},
		{"GET", "data/policy?token=" + token, "", "", 401, false},
		{"GET", "data/policy", "", otherToken, 401, false},
		{"GET", "data/policy", "localhost.example", token, 421, false},
		{"GET", "v1/status", "", token, 404, false},
		{"POST", "data/policy", "", token, 405, false},
	} {
		status, body := fetch(t, c.method, base+c.path, c.host, c.token)
		if status != c.status || strings.Contains(body, "confidential") != c.reveals {
			t.Errorf("%+v: got %d: %s", c, status, body)
		}
	}
	if !strings.HasPrefix(base, "http://127.0.0.1:") || strings.Contains(h.expect(0, "", "events").stdout, token) {
		t.Errorf("the page is at %s, or its token is in the history", base)
	}
	h.expect(1, "give another --port", "web", "--port", strconv.Itoa(int(web.Port)))
	h.expect(2, "--port", "web", "--port", "70000")

	must(t, command.Process.Kill())
	eventually(t, "the port to close", func() bool {
		status, _ := fetch(t, "GET", base, "", "")
		return status == 0
	})
	h.killAgent()
	h.expect(1, "the agent has stopped", "web")
}

const (
	markup      = "<img src=x onerror=alert(1)>"
	crowdPolicy = `TASK [1, 1000] = idle IS COMMAND "sleep 1000", SPARE
TASK web IS COMMAND "sh -c 'echo \"<b>last words</b>\"; exec sleep 1000'"
TASK "` + markup + `" IS COMMAND "sleep 1000"
IF [ FAULTY TASK web AND ERRN(TASK web) == 1 ] THEN
    RESTART TASK web
ELIF [ FAULTY TASK web ] THEN
    STOP TASK idle1
    PAUSE 1 H
    START TASK web
FI
`
	firstRow = "#rows tr"
	rowCount = "document.querySelectorAll('#rows tr').length"
	focused  = "document.activeElement.innerText"
)

// One browser takes all the steps, as starting it is what costs.
func TestMonitorPage(t *testing.T) {
	h := runningHost(t, crowdPolicy)
	command := h.openWeb("--port", freePort(t))
	tab := browser.Start(t)
	tab.Open(command.address(0).URL)
	tab.WaitText("#task-count", "1,002 tasks")
	tab.WaitValue("location.hash", "")
	tab.WaitValue(rowCount, "30")

	showsTextAsText(tab)
	followsAFault(h, tab)
	worksByKeyboard(tab)
	fitsPhoneAndDark(t, tab)
	saysWhenItIsNotLive(h, tab, command)

	origin, _, _ := strings.Cut(command.address(0).URL, "#")
	for _, url := range tab.Requests() {
		if !strings.HasPrefix(url, origin) || strings.Contains(url, "token") {
			t.Errorf("the page asked for %s", url)
		}
	}
}

func showsTextAsText(tab *browser.Tab) {
	tab.WaitText(firstRow, markup, "running")
	tab.Click(firstRow + " .node")
	tab.WaitText("#explanation", markup)
	tab.WaitValue("document.querySelectorAll('main img').length", "0")
	tab.Click("#close")
}

func followsAFault(h *host, tab *browser.Tab) {
	tab.Value("window.untouched = " + browser.Element(firstRow))
	for errors := 1; errors <= 2; errors++ {
		pid := h.await("web", supervisor.TaskRunning).PID
		eventually(h.t, "output", func() bool { return strings.Count(h.run("logs", "web").stdout, "last words") == errors })
		must(h.t, syscall.Kill(pid, syscall.SIGKILL))
		eventually(h.t, "the error", func() bool { return h.status("web").Tasks[0].Errors == errors })
	}
	tab.WaitText("#summary", "1 task in trouble")
	tab.WaitText(firstRow, "web", string(h.status("web").Tasks[0].State), "/3")
	tab.WaitValue("untouched.isConnected", "true")
	tab.WaitText("#chains", "crash", "recovered", "test.ariel:6")
	tab.WaitValue("[...document.querySelectorAll('.lane span')].map(bar => bar.className)", "warn,bad")
	tab.WaitText("#fired", "1×", "ELIF [ FAULTY TASK web ]")

	tab.Click(firstRow + " .name")
	var why control.Explanation
	must(h.t, json.Unmarshal([]byte(h.expect(0, "", "why", "web", "--json").stdout), &why))
	for _, step := range why.Incident.Steps {
		tab.WaitText("#explanation", step.Text)
	}
	tab.WaitText("#explanation", "<b>last words</b>")
	tab.WaitValue("document.querySelectorAll('.stem').length", "3")
	tab.Click("#fired .place")
	tab.WaitText(".line:focus", "IF [ FAULTY TASK web AND", "fired 1×")
}

func worksByKeyboard(tab *browser.Tab) {
	tab.Press("Escape", "/")
	tab.Type("spare idle99")
	tab.WaitText("#task-count", "11 of 1,002")
	tab.Press("ArrowDown", "Tab", "ArrowDown", "ArrowUp")
	tab.WaitValue(focused, "idle990")
	tab.Press("Enter")
	tab.WaitText("#why:focus", "idle990", "spare")
	tab.Press("Escape")
	tab.WaitValue(focused, "idle990")
	tab.Press("/")
	tab.Type("idle")
	tab.Click("#more-tasks")
	tab.WaitValue(rowCount, "230")
}

func fitsPhoneAndDark(t *testing.T, tab *browser.Tab) {
	tab.Press("/")
	tab.Type("e")
	tab.Resize(360, 740)
	tab.Click(firstRow + " .name")
	tab.WaitText("#explanation", "What happened last")
	tab.WaitValue("document.documentElement.scrollWidth", "360")
	tab.WaitValue("[...document.querySelectorAll('section')].some(s => s.scrollWidth > s.clientWidth)", "false")
	const background = "getComputedStyle(document.body).backgroundColor"
	tab.Prefer("light")
	light := tab.Value(background)
	if tab.Prefer("dark"); tab.Value(background) == light {
		t.Errorf("both schemes have the background %s", light)
	}
}

func saysWhenItIsNotLive(h *host, tab *browser.Tab, command *webCommand) {
	const link = "document.body.dataset.link"
	must(h.t, h.reld.Process.Signal(syscall.SIGSTOP))
	tab.WaitText("#lost", "The connection is lost", "What you see is from")
	must(h.t, h.reld.Process.Signal(syscall.SIGCONT))
	tab.WaitValue(link, "live")

	h.write("policy/test.ariel", "TASK broken IS")
	tab.WaitText("#problems", fmt.Sprint(control.PolicyRejected), "test.ariel:1")
	h.write("policy/test.ariel", `TASK web IS COMMAND "sleep 1000"`)
	tab.WaitValue(rowCount, "1")
	tab.WaitText("#files", `TASK web IS COMMAND "sleep 1000"`)

	h.killAgent()
	h.startAgent()
	tab.WaitText("#lost", "no valid token")
	tab.Open(command.address(1).URL)
	tab.WaitValue(link, "live")
	must(h.t, command.Process.Signal(syscall.SIGINT))
	tab.WaitText("#lost", "relctl web has ended")
}
