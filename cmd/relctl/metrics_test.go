package main

import (
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
)

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("promtool"); err != nil {
		testhost.Unavailable(t, "there is no promtool; run internal/testkit/testhost/install-packages")
	}
	command := exec.Command("promtool", args...)
	command.Stdin = strings.NewReader(input)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %q: %v:\n%s", args, err, output)
	}
}

func TestMetrics(t *testing.T) {
	h := runningHost(t, `TASK web IS COMMAND "sleep 1000"
TASK "a\"b\\c{é}" IS COMMAND "sleep 1000"
TASK lost IS NODE nowhere, COMMAND "sleep 1000"
GROUP one IS TASK web, EXCLUSIVE END
IF [ FAULTY TASK web ] THEN RESTART TASK web; ELSE LOG "fine"; FI
`)
	must(t, syscall.Kill(h.await("web", supervisor.TaskRunning).PID, syscall.SIGKILL))
	h.write("policy/bad.ariel", "TASK a IS\nTASK b IS\n")
	h.expect(1, "rejected", "reload")
	var page string
	for _, sample := range []string{
		`rel_task_restarts_total{task="web",node="alpha"} 1`,
		`rel_task_state{task="web",node="alpha",state="running"} 1`,
		`rel_task_running{task="a\"b\\c{é}",node="alpha"} 1`,
		`rel_task_troubled{task="lost",node="nowhere"} 1`,
		`rel_node_up{node="nowhere"} 0`,
		`rel_group_running_members{group="one"} 1`,
		`rel_problem{code="policy-rejected",node="alpha"} 1`,
		`rel_rule_firings_total{file="test.ariel",line="5"} 3`,
		`rel_quorum 1`,
	} {
		eventually(t, sample, func() bool {
			page = h.expect(0, "", "metrics").stdout
			return strings.Contains(page, "\n"+sample+"\n")
		})
	}
	promtool(t, page, "check", "metrics")

	manual, err := os.ReadFile("../../docs/monitoring.md")
	must(t, err)
	seen := map[string]bool{}
	for line := range strings.Lines(page) {
		series := line[:strings.LastIndexByte(line, ' ')]
		if seen[series] {
			t.Errorf("%s comes twice", series)
		}
		seen[series] = true
		if family, isType := strings.CutPrefix(series, "# TYPE "); isType && !strings.Contains(string(manual), "`"+family+"`") {
			t.Errorf("docs/monitoring.md lacks %s", family)
		}
	}
	rules, err := os.ReadFile(alertRules + ".yml")
	must(t, err)
	for _, family := range metricName.FindAllString(string(rules), -1) {
		if !seen["# TYPE "+family] {
			t.Errorf("an alert uses %s, which the agent does not give", family)
		}
	}
}

// An alert's clock starts again whenever a scrape finds the task untroubled.
func TestTaskIsTroubledDuringARetry(t *testing.T) {
	h := runningHost(t, `TASK slow IS COMMAND "sleep 1000", NOTIFY`)
	troubled := func(want string) {
		t.Helper()
		h.expect(0, `rel_task_troubled{task="slow",node="alpha"} `+want, "metrics")
	}
	successor := func(old int) (pid int) {
		eventually(t, "a new process", func() bool {
			pid = h.status("slow").Tasks[0].PID
			return pid != 0 && pid != old
		})
		return pid
	}
	first := successor(0)
	troubled("0")
	must(t, syscall.Kill(first, syscall.SIGKILL))
	successor(first)
	troubled("1")
	h.expect(0, `"troubled":true`, "why", "slow", "--json")
}

const alertRules = "../../contrib/prometheus/rel.rules"

var metricName = regexp.MustCompile(`\brel_\w+`)

func TestAlertRules(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", "--lint-fatal", alertRules+".yml")
	promtool(t, "", "test", "rules", alertRules+".test.yml")
}

func TestMetricsPort(t *testing.T) {
	h := runningHost(t, `TASK web IS COMMAND "sleep 1000"`)
	if r := h.finish(h.agentCommand("--metrics", "7424")); r.code != 2 || !strings.Contains(r.stderr, "127.0.0.1:7424") {
		t.Errorf("with a bare port: %+v", r)
	}

	// An address that is taken must not keep the agent from its work.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	base := "http://" + taken.Addr().String()
	h.killAgent()
	h.startAgent("--metrics", taken.Addr().String())
	eventually(t, "a warning", func() bool {
		log, _ := os.ReadFile(h.dir + "/reld.log")
		return strings.Contains(string(log), "cannot serve metrics")
	})
	h.await("web", supervisor.TaskRunning)
	must(t, taken.Close())
	eventually(t, "metrics", func() bool {
		_, body := fetch(t, "GET", base+"/metrics", "", "")
		return strings.Contains(body, `rel_task_running{task="web",node="alpha"} 1`)
	})
	for _, path := range []string{"/", "/v1/status", "/data/policy"} {
		if status, _ := fetch(t, "GET", base+path, "", ""); status != 404 {
			t.Errorf("%s gave %d", path, status)
		}
	}
}
