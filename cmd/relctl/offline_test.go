package main

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"rel/internal/ariel"
)

func TestReferenceIsCurrent(t *testing.T) {
	page, err := os.ReadFile("../../docs/relctl.md")
	must(t, err)
	if newHost(t).expect(0, "## status", "man", "--markdown").stdout != string(page) {
		t.Error("docs/relctl.md is out of date; run go generate ./cmd/relctl")
	}
}

func TestAPIPageHasEveryRouteAndProblemCode(t *testing.T) {
	page, err := os.ReadFile("../../docs/api.md")
	must(t, err)
	files, _ := filepath.Glob("../../internal/agent/control/*.go")
	declaration, found := regexp.MustCompile(`(?:Route\w+|ProblemCode) += "([^"]+)"`), 0
	for _, file := range append(files, "../../internal/supervisor/backbone/health.go") {
		source, err := os.ReadFile(file)
		must(t, err)
		for _, match := range declaration.FindAllStringSubmatch(string(source), -1) {
			if found++; !strings.Contains(string(page), match[1]+"`") {
				t.Errorf("docs/api.md lacks %s", match[1])
			}
		}
	}
	if found == 0 {
		t.Error("found no declarations")
	}
}

func TestMisuse(t *testing.T) {
	h := newHost(t)
	for line, part := range map[string]string{
		"":                         "Steering:",
		"stauts --all":             "did you mean status?",
		"notify haertbeat":         "did you mean heartbeat?",
		"help stauts":              "did you mean status?",
		"status --wacth":           "did you mean --watch?",
		"stop":                     "an argument is missing",
		"reload now":               `"now" is an argument too many`,
		"stop --node --group x":    "not both",
		"start x --timeout 5":      "such as 500ms",
		"logs x -n -1":             "from 0 to 100000",
		"maintenance":              "a command is missing: off, on",
		"maintenance on":           "or --all",
		"maintenance on x --all":   "or --all",
		"maintenance on x --for 0": "above zero",
		"notify phase two":         "whole number",
		"notify phase -1":          "put --",
		"notify error 0":           "from 1 to",
		"completion zhs":           "did you mean zsh?",
	} {
		if r := h.expect(2, part, strings.Fields(line)...); r.stdout != "" {
			t.Errorf("relctl %s wrote a result: %s", line, r.stdout)
		}
	}
	// An unset variable in a script must not widen a command.
	h.expect(2, "or --all", "maintenance", "on", "")
	h.expect(2, "empty", "stop", "web", "")
	h.expect(2, "empty", "move", "db", "")
}

func TestSelfDescription(t *testing.T) {
	h := newHost(t)
	h.expect(0, "relctl dev\n", "--version")
	h.expect(0, "--no-wait", "stop", "--help")
	h.expect(0, "--for DURATION", "help", "maintenance", "on")
	h.expect(0, ".TH RELCTL 1", "man")
	h.expect(0, "#compdef relctl", "completion", "zsh")
	h.expect(0, "complete -c relctl", "completion", "fish")
	bash := exec.Command("bash")
	bash.Stdin = strings.NewReader(h.expect(0, "", "completion", "bash").stdout + "\ncomplete -p relctl")
	if output, err := bash.CombinedOutput(); err != nil {
		t.Errorf("bash does not take the completion: %v: %s", err, output)
	}
}

func TestWithoutAnAgent(t *testing.T) {
	h := newHost(t)
	for _, line := range []string{"status", "status --watch", "events -f", "logs x -f", "reload", "stop x"} {
		h.expect(1, "the agent is not running", strings.Fields(line)...)
	}
	h.expect(1, "there is no other.sock", "--socket", "other.sock", "status")
	h.expect(1, "give a shorter one", "status", "--socket", strings.Repeat("x", 200))
	h.expect(0, "", "notify", "heartbeat")
	h.expect(1, "unavailable", "notify", "phase", "1")
	h.expect(1, "no message came within 50ms", "recv", "--timeout", "50ms")

	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: h.socket()})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	dead.Close()
	// A process that another test is starting may hold the socket for a moment.
	eventually(t, "advice on a dead socket", func() bool { return strings.Contains(h.run("status").stderr, "nothing listens") })

	must(t, os.Chmod(h.socket(), 0))
	relctl := h.command("status")
	if os.Geteuid() == 0 {
		relctl.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	if r := h.finish(relctl); r.code != 1 || !strings.Contains(r.stderr, "use sudo, or join group rel") {
		t.Errorf("without permission: %+v", r)
	}
}

func TestCheck(t *testing.T) {
	h := newHost(t)
	h.write("good.ariel", `TASK web IS COMMAND "sleep 1", USER "root"`)
	h.write("bad.ariel", "IF [ FAULTY TASK wbe ] THEN RESTART TASK web; FI")
	h.expect(0, "1 task, 0 rules, 0 warnings", "check", "good.ariel", "./good.ariel")
	h.expect(1, "bad.ariel:1:", "check", "good.ariel", "bad.ariel")
	h.expect(1, "did you mean web?", "check", ".")
	h.expect(1, "no such file", "check", "none.ariel")
	h.expect(1, "has no policy files", "check", "policy")

	h.write("odd.ariel", `TASK a IS UNIT "no-such-unit.service"
TASK b IS COMMAND "/no/such/program", USER "no-such-user"
TASK c IS NODE no-such-host, COMMAND "/only/there"`)
	var verdict struct {
		OK          bool
		Diagnostics ariel.Diagnostics
	}
	must(t, json.Unmarshal([]byte(h.expect(0, "", "check", "odd.ariel", "--json").stdout), &verdict))
	for _, part := range []string{"no-such-unit", "/no/such/program", "no-such-user", "no-such-host"} {
		if !verdict.OK || len(verdict.Diagnostics) != 4 || !strings.Contains(verdict.Diagnostics.String(), part) {
			t.Errorf("want four warnings, one of %s; got %+v", part, verdict)
		}
	}
	h.expect(1, "warning", "check", "--strict", "odd.ariel")
}

func TestCheckCompiled(t *testing.T) {
	h := newHost(t)
	compile := func(name, text string) {
		must(t, exec.Command(bin+"/art", h.write(name+".ariel", text), "-o", h.dir+"/"+name+".rcode").Run())
	}
	compile("whole", `TASK web IS COMMAND "sleep 1"`)
	compile("fragment", "IF [ FAULTY TASK 1 ] THEN RESTART TASK 1; FI")
	h.write("junk.rcode", "junk")
	h.expect(0, "1 task", "check", "whole.rcode")
	h.expect(1, "fragment.rcode: ", "check", "fragment.rcode")
	h.expect(1, "junk.rcode: ", "check", "junk.rcode")
	h.expect(1, "a whole policy", "check", "whole.rcode", "whole.ariel")
}

func TestCheckRefusesWhatOthersCanWriteInThePolicyDirectory(t *testing.T) {
	h := newHost(t)
	source, header := h.write("policy/a.ariel", "INCLUDE \"a.h\"\nTASK web IS COMMAND \"sleep 1\""), h.write("policy/a.h", "#define A 1")
	for _, file := range []string{source, header} {
		h.expect(0, "1 task", "check", "--policy-dir", "policy")
		must(t, os.Chmod(file, 0o666))
		h.expect(1, "chmod go-w "+file, "check", "--policy-dir", "policy")
		h.expect(1, "chmod go-w "+file, "check", "--policy-dir", "policy", source)
		h.expect(0, "1 task", "check", source)
		must(t, os.Chmod(file, 0o644))
	}
}
