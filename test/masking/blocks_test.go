package masking

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"rel/client"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func call(a *rig.Agent, block, request string) testhost.Result {
	return a.Exec(testhost.Command{Args: []string{"relctl", "call", block}, Stdin: strings.NewReader(request)})
}

func expectAnswer(t *testing.T, a *rig.Agent, block, request, want string) {
	t.Helper()
	if r := call(a, block, request); r.Code != 0 || r.Stdout != want {
		t.Errorf("%s on %s: want %.80q, got status %d, %.80q and %s", block, a.Name, want, r.Code, r.Stdout, r.Stderr)
	}
}

func expectFailure(t *testing.T, r testhost.Result, reason string) {
	t.Helper()
	if r.Code != 1 || r.Stdout != "" || !strings.Contains(r.Stderr, reason) {
		t.Errorf("want a failure for %q, got status %d, %.80q and %s", reason, r.Code, r.Stdout, r.Stderr)
	}
}

// block declares a block with the versions NAME1, NAME2 and so on, each a shell command.
func block(kind, name, clauses string, scripts ...string) string {
	var tasks, versions strings.Builder
	for i, script := range scripts {
		fmt.Fprintf(&tasks, "TASK %s%d IS COMMAND \"sh -c '%s'\"\n", name, i+1, script)
		fmt.Fprintf(&versions, "VERSION %d IS TASK %s%d\n", i+1, name, i+1)
	}
	return fmt.Sprintf("%s%s TASK %s\n%s%s\nEND\n", &tasks, kind, name, &versions, clauses)
}

// expectBlamed waits for errors, given as "TASK TYPE", and then checks that no other task has one.
func expectBlamed(t *testing.T, a *rig.Agent, blamed ...string) {
	t.Helper()
	expected := map[string]bool{}
	for _, one := range blamed {
		name, errorType, _ := strings.Cut(one, " ")
		expected[name] = true
		a.WaitTask(name, "to have the error "+errorType, func(task control.Task) bool { return task.LastError != nil && task.LastError.Type == errorType })
	}
	for _, task := range a.Status().Tasks {
		if task.Errors > 0 && !expected[task.Name] {
			t.Errorf("%s was blamed: %+v", task.Name, task.LastError)
		}
	}
}

func TestEveryKindOfBlock(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Direct)
	a.WriteScript("/usr/local/bin/longer", "#!/bin/sh\ntest $(wc -c) -gt $(wc -c <$REL_REQUEST)\n")
	a.WriteScript("/usr/local/bin/second-time", "#!/bin/sh\ntest $REL_ATTEMPT = 2 && echo second\n")
	a.WriteFile("/tmp/1.json", `{"a": 1, "b": 2}`)
	a.WriteFile("/tmp/2.json", `{"b":2,"a":1.0}`)
	const tested = "ACCEPTANCE TEST IS FUNCTION longer"
	cases := []struct {
		kind, name, clauses string
		scripts             []string
		// want is the start of the answer, unless fails is a part of the reason.
		want, fails string
		blamed      []string
	}{
		{"N-VERSION", "exact", "", []string{"cat", "echo lie", "cat"}, "ping", "", []string{"exact2 outvoted"}},
		{"N-VERSION", "split", "", []string{"echo 1", "echo 2", "echo 3"}, "", "no agreement among 3 versions", nil},
		{"N-VERSION", "straggler", "", []string{"cat", "cat", "until test -e /tmp/go; do sleep 0.1; done; echo lie"}, "ping", "", []string{"straggler3 outvoted"}},
		{"N-VERSION", "crash", "", []string{"cat", "exit 3", "cat"}, "ping", "", []string{"crash2 crash"}},
		{"N-VERSION", "poison", "", []string{"exit 3", "exit 3", "exit 3"}, "", "exit status 3", nil},
		{"N-VERSION", "flood", "", []string{"cat", "head -c 2000000 /dev/zero", "cat"}, "ping", "", []string{"flood2 crash"}},
		{"REPLICATED", "most", "VOTING ALGORITHM IS PLURALITY", []string{"echo a", "echo b", "echo a", "echo c"}, "a\n", "", []string{"most2 outvoted", "most4 outvoted"}},
		{"REPLICATED", "middle", "VOTING ALGORITHM IS MEDIAN", []string{"echo 9", "echo 1", "echo 2.5"}, "2.5\n", "", nil},
		{"REPLICATED", "mean", "VOTING ALGORITHM IS AVERAGE; TOLERANCE 1", []string{"echo 1", "echo 2", "echo 70"}, "1.5\n", "", []string{"mean3 outvoted"}},
		{"REPLICATED", "weighed", "VERSION 2 IS TASK middle1 WEIGHT 3; VOTING ALGORITHM IS WEIGHTED AVERAGE", []string{"echo 1"}, "7\n", "", nil},
		{"REPLICATED", "near", `METRIC "numeric" TOLERANCE 0.1`, []string{"echo 1.0", "echo 1.1", "echo none"}, "1.", "", []string{"near3 outvoted"}},
		{"REPLICATED", "document", `METRIC "json"`, []string{"cat /tmp/1.json", "cat /tmp/2.json", "echo []"}, `{"`, "", []string{"document3 outvoted"}},
		{"REPLICATED", "own", `METRIC "caseless"`, []string{"echo 1a", "echo 1A", "echo 2"}, "1", "", []string{"own3 outvoted"}},
		{"REPLICATED", "unmeasured", `METRIC "missing"`, []string{"echo a", "echo A"}, "", "the metric failed", nil},
		{"RETRY", "again", "ATTEMPTS 2", []string{"second-time"}, "second\n", "", []string{"again1 crash"}},
		{"RETRY", "hopeless", tested, []string{"cat"}, "", "failed the acceptance test", []string{"hopeless1 outvoted"}},
		{"RECOVERY BLOCK", "alternates", tested, []string{"echo x", "exit 1", "echo acceptable", "touch /tmp/needless"}, "acceptable\n", "", []string{"alternates1 outvoted", "alternates2 crash"}},
		{"RECOVERY BLOCK", "untested", "ACCEPTANCE TEST IS FUNCTION missing", []string{"cat"}, "", "could not be tested", nil},
		{"CONSENSUS", "voted", tested, []string{"echo minority", "echo majority", "echo majority"}, "majority\n", "", []string{"voted1 outvoted"}},
		{"CONSENSUS", "divided", tested, []string{"echo x", "echo the second", "echo the third"}, "the second\n", "", []string{"divided1 outvoted"}},
		{"CONSENSUS", "overruled", tested, []string{"echo x", "echo x", "echo the third"}, "the third\n", "", []string{"overruled1 outvoted", "overruled2 outvoted"}},
	}
	policy := `FUNCTION longer IS "longer"; FUNCTION caseless IS "diff -i"; FUNCTION missing IS "/no/such/program"` + "\n" +
		block("N-VERSION", "slow", "TIMEOUT 60 S; VERSION 3 IS TASK sleeper TIMEOUT 200 MS", "cat", "cat") + `TASK sleeper IS COMMAND "sleep 1000"` + "\n"
	blamed := []string{"sleeper late"}
	for _, c := range cases {
		policy += block(c.kind, c.name, c.clauses+"\nTIMEOUT 60 S", c.scripts...)
		blamed = append(blamed, c.blamed...)
	}
	a.SetPolicy(policy)

	for _, c := range cases {
		if r := call(a, c.name, "ping"); c.fails != "" {
			expectFailure(t, r, c.fails)
		} else if r.Code != 0 || !strings.HasPrefix(r.Stdout, c.want) {
			t.Errorf("%s: want %q, got %+v", c.name, c.want, r)
		}
	}
	a.MustRun("touch", "/tmp/go")
	// On a loaded host the timer may itself be too late to blame anyone.
	a.WaitTask("sleeper", "to be late", func(task control.Task) bool {
		expectAnswer(t, a, "slow", "ping", "ping")
		return task.Errors > 0
	})
	expectBlamed(t, a, blamed...)
	a.Sh("! test -e /tmp/needless")
	if liar := a.WaitRunning("exact2"); liar.Restarts != 1 || liar.PID != 0 || !strings.Contains(liar.LastError.Detail, "incarnation 1,") {
		t.Errorf("the default action left %+v", liar)
	}
}

func TestPlainCommands(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.WriteScript("/usr/local/bin/describe", "#!/bin/sh\nrelctl stable put seen $REL_TASK >/dev/null\necho $(id -un) $PWD $GREETING $REL_TASK $REL_BLOCK\n")
	a.WriteScript("/usr/local/bin/gate", "#!/bin/sh\nsleep 1000 >/dev/null 2>&1 &\necho $! >>/tmp/begun\nuntil test -e /tmp/open; do sleep 0.5; done\ncat\n")
	a.WriteScript("/usr/local/bin/listen", "#!/bin/sh\nwhile relctl outcome >>/tmp/$REL_TASK; do :; done\n")
	a.SetPolicy(block("REPLICATED", "echo", "TIMEOUT 60 S", "cat", "cat", "cat", "cat", "cat") +
		block("REPLICATED", "told", "TIMEOUT 60 S; ON SUCCESS TASK glad; ON ERROR TASK sorry", "cat", "tr a b") + `
		TASK gate IS COMMAND "gate"
		RETRY TASK gated; VERSION 1 IS TASK gate TIMEOUT 60 S; ATTEMPTS 1; END
		TASK glad IS COMMAND "listen"
		TASK sorry IS COMMAND "listen"
		TASK described IS COMMAND "describe", USER "nobody", DIRECTORY "/tmp", ENV "GREETING=hello"
		RETRY TASK who; VERSION 1 IS TASK described TIMEOUT 60 S; END
		STABLE seen IS 1 WRITE BY TASK described`)

	expectAnswer(t, a, "WHO", "", "nobody /tmp hello described who\n")
	if seen := a.Relctl("stable", "get", "seen"); seen != "described" {
		t.Errorf("the command wrote %q", seen)
	}
	expectFailure(t, a.Run("relctl", "logs", "described"), "run for each request")
	expectFailure(t, call(a, "nothing", ""), "no block of that name")
	expectFailure(t, a.Exec(testhost.Command{Args: []string{"relctl", "call", "echo"}, User: "nobody"}), "permission denied")

	largest := strings.Repeat("\x00\xff\n.", client.MaxPayload/4)
	expectAnswer(t, a, "echo", "", "")
	expectAnswer(t, a, "echo", largest, largest)
	expectFailure(t, call(a, "echo", largest+"."), "at most 1 MiB")
	var callers sync.WaitGroup
	for i := range 20 {
		callers.Go(func() { expectAnswer(t, a, "gated", fmt.Sprint(i), fmt.Sprint(i)) })
	}
	const sixteenRun = "test $(wc -l </tmp/begun) = 16"
	a.WaitFor(sixteenRun)
	testhost.Consistently(t, time.Second, "the limit on commands", func() error { return a.Run("sh", "-c", sixteenRun).Err })
	a.MustRun("touch", "/tmp/open")
	callers.Wait()
	a.WaitFor("for pid in $(cat /tmp/begun); do ! test -e /proc/$pid || exit 1; done")

	expectAnswer(t, a, "told", "yes\n", "yes\n")
	expectFailure(t, call(a, "told", "a"), "no agreement")
	a.WaitFor(`test "$(tr '\n' / </tmp/glad)" = "success told/yes/"`)
	a.WaitFor(`tr '\n' / </tmp/sorry | grep -q "^failure told/no agreement"`)

	waitBlock(a, "echo", control.BlockWhole, 2)
	a.Relctl("stop", "echo1")
	a.Relctl("isolate", "echo2")
	waitBlock(a, "echo", control.BlockDegraded, 1)
	a.Relctl("stop", "echo3")
	expectAnswer(t, a, "echo", "two left", "two left")
	a.Relctl("stop", "echo4")
	expectFailure(t, call(a, "echo", "one left"), "needs 2 of its versions, and has 1")
	if text := strings.Join(strings.Fields(a.Relctl("status", "echo")), " "); !strings.Contains(text, "CAN MASK VERSIONS echo failing replicated 0 echo5") {
		t.Errorf("status is %s", text)
	}
	a.Relctl("enable", "echo2")
	a.MustRun("systemctl", "restart", "reld")
	a.WaitState("echo1", supervisor.TaskStopped)
	expectAnswer(t, a, "echo", "two again", "two again")
	expectBlamed(t, a)
}

func TestLongRunningVersions(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	installExample(t, a)
	a.WriteFile("/etc/systemd/system/square.service", "[Service]\nExecStart=/usr/local/bin/tmr serve\n")
	a.MustRun("systemctl", "daemon-reload")
	const policy = `
		TASK unit    IS UNIT "square.service"
		TASK lasting IS COMMAND "tmr serve", LONG-RUNNING
		TASK changed IS COMMAND %s
		REPLICATED TASK square
			VERSION 1 IS TASK unit; VERSION 2 IS TASK lasting TIMEOUT 2 S; VERSION 3 IS TASK changed; TIMEOUT 60 S
		END`
	a.SetPolicy(fmt.Sprintf(policy, `"tmr serve", LONG-RUNNING`))
	waitBlock(a, "square", control.BlockWhole, 1)
	expectAnswer(t, a, "square", "3", "9\n")
	expectFailure(t, call(a, "square", "three"), "it refused: the request is no 32-bit integer")

	a.MustRun("systemctl", "restart", "reld")
	expectAnswer(t, a, "square", "4", "16\n")

	process := a.WaitRunning("changed")
	a.SetPolicy(fmt.Sprintf(policy, `"echo 25"`))
	a.WaitFor(fmt.Sprintf("! test -e /proc/%d", process.PID))
	expectBlamed(t, a)

	hung := a.WaitRunning("lasting")
	a.Signal(hung.PID, "STOP")
	a.WaitTask("lasting", "to be late", func(task control.Task) bool {
		expectAnswer(t, a, "square", "5", "25\n")
		return task.Errors > 0
	})
	a.WaitSuccessor(hung)
	expectBlamed(t, a, "lasting late")
}
