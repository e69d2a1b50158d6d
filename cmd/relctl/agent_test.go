package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"rel/internal/supervisor"
)

const sleepers = `TASK web IS COMMAND "/bin/sleep 600"
TASK db-a IS COMMAND "/bin/sleep 600"
TASK db-b IS COMMAND "/bin/sleep 600"
GROUP db IS TASK db-a, TASK db-b, EXCLUSIVE END GROUP
IF [ FAULTY TASK web ] THEN
    RESTART TASK web
FI
`

func TestSteering(t *testing.T) {
	h := runningHost(t, sleepers)
	first := h.await("web", supervisor.TaskRunning)
	h.expect(0, "web is running", "restart", "WEB")
	if h.status("web").Tasks[0].PID == first.PID {
		t.Error("restart returned before there was a new process")
	}
	h.expect(1, "did you mean web?", "stop", "wbe", "web")
	h.expect(0, "stopped by", "status", "web")
	h.expect(1, `no node named "web"`, "start", "web", "--node")
	h.expect(0, "Asked to start task web", "start", "--no-wait", "web")
	h.await("web", supervisor.TaskRunning)

	h.await("db-a", supervisor.TaskRunning)
	h.expect(0, "db-b is running", "move", "db")
	if status := h.status("db"); len(status.Tasks) != 2 || status.Groups[0].Holder != "db-b" {
		t.Errorf("after the move: %+v", status)
	}
	h.expect(0, `"state":"running"`, "--json", "move", "db", "db-a")
	h.expect(1, "neither a member", "move", "db", "web")

	h.expect(0, "on for task web", "maintenance", "on", "web", "--for", "1h")
	h.expect(0, "it ends in", "status")
	h.expect(0, "off for task web", "maintenance", "off", "web")
	h.expect(0, "on for everything", "maintenance", "on", "--all")
	if !h.status("db-b").Tasks[0].Maintenance {
		t.Error("--all left a task out")
	}
	h.expect(0, "db-a\ndb-b\ndb\n:", "__complete", "stop", "d")
	h.expect(0, "db-b\n", "__complete", "move", "db", "")
}

func TestCommandsThatFallShort(t *testing.T) {
	h := runningHost(t, `TASK broken IS COMMAND "/no/such/program", SPARE
TASK slow IS COMMAND "/bin/sleep 600", NOTIFY, SPARE`)
	h.expect(1, "/no/such/program", "start", "broken")
	h.expect(1, "slow is starting", "start", "slow", "--timeout", "100ms")
	h.expect(0, "Needs attention", "status")
	h.expect(1, "did you mean slow?", "status", "slwo")
	h.expect(1, "did you mean slow?", "events", "slwo")
	h.expect(1, "did you mean slow?", "logs", "-f", "slwo")
}

func TestCrashIsExplainedAndCleared(t *testing.T) {
	h := runningHost(t, sleepers)
	victim, err := os.FindProcess(h.await("web", supervisor.TaskRunning).PID)
	must(t, err)
	must(t, victim.Kill())
	eventually(t, "the rule in the history", func() bool {
		return strings.Contains(h.run("events", "web").stdout, "(test.ariel:5) because FAULTY TASK web")
	})
	h.expect(0, "killed by signal 9", "status", "web")
	if lines := strings.Count(h.expect(0, `"event":`, "events", "--json", "-n", "2").stdout, "\n"); lines != 2 {
		t.Errorf("-n 2 gave %d lines", lines)
	}
	h.expect(0, "Cleared task web", "clear", "web")
	if task := h.status("web").Tasks[0]; task.Errors != 0 || task.Alpha != 0 {
		t.Errorf("after clear: %+v", task)
	}
}

func TestReloadAndCheckWithAnAgent(t *testing.T) {
	h := runningHost(t, "")
	h.tells("status", "has no tasks yet")
	h.expect(0, "", "status")
	h.write("policy/test.ariel", "TASK web IS COMAND \"x\"")
	h.expect(1, "^\n", "reload")
	h.expect(0, "policy rejected: test.ariel:1:", "status")
	h.write("policy/test.ariel", `TASK web IS NODE alhpa, COMMAND "/bin/sleep 600"`)
	h.expect(0, "is in force", "reload")
	h.expect(1, "did you mean alpha?", "check", "--strict", "policy")
}

func TestStalledJournalHoldsUpNoRecovery(t *testing.T) {
	h := runningHost(t, sleepers)
	h.killAgent()
	unread, journal, err := os.Pipe()
	must(t, err)
	defer unread.Close()
	defer journal.Close()
	size, err := unix.FcntlInt(journal.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = journal.Write(make([]byte, size))
	must(t, err)
	h.startAgentWith(journal, "--debug")

	old := h.await("web", supervisor.TaskRunning)
	must(t, syscall.Kill(old.PID, syscall.SIGKILL))
	eventually(t, "a successor", func() bool { return h.await("web", supervisor.TaskRunning).PID != old.PID })
}

func TestFollowersSurviveTheAgent(t *testing.T) {
	h := runningHost(t, sleepers)
	script := h.write("count", `i=0; while :; do i=$((i+1)); echo $i; echo $i >`+h.dir+`/at.new; mv `+h.dir+`/at.new `+h.dir+`/at; sleep 0.05; done`)
	h.write("policy/count.ariel", `TASK count IS COMMAND "/bin/sh `+script+`"`)
	h.expect(0, "", "reload")
	events, eventNotes := h.follow("events", "-f", "-n", "1000")
	logs, logNotes := h.follow("logs", "count", "-f", "-n", "100000")
	statuses, statusNotes := h.follow("status", "--watch", "--json", "web")
	events.await(t, "count: started")
	logs.await(t, "3\n")
	statuses.await(t, `"state":"running"`)
	h.expect(0, "", "restart", "web")
	events.await(t, "asked for restart")

	h.killAgent()
	for _, notes := range []*transcript{eventNotes, logNotes, statusNotes} {
		notes.await(t, "lost the agent")
	}
	counted := func() (n int) {
		text, _ := os.ReadFile(h.dir + "/at")
		_, _ = fmt.Sscan(string(text), &n) // Nothing is 0.
		return n
	}
	missed := counted() + 5
	eventually(t, "output while the agent is away", func() bool { return counted() > missed })
	h.startAgent()
	h.expect(0, "", "stop", "web")

	statuses.await(t, `"state":"stopped"`)
	unstored := regexp.MustCompile(`(?m)^.*not stored yet.*\n`)
	eventually(t, "the follower to have each stored event once", func() bool {
		return unstored.ReplaceAllString(events.String(), "") == h.run("events", "-n", "1000").stdout
	})
	logs.await(t, fmt.Sprintf("\n%d\n", counted()+1))
	lines := strings.Split(logs.String(), "\n")
	for i, line := range lines[:len(lines)-1] {
		if line != fmt.Sprint(i+1) {
			t.Fatalf("line %d of the output is %q; remarks: %s", i+1, line, logNotes)
		}
	}
}

func TestTerminal(t *testing.T) {
	h := runningHost(t, sleepers)
	h.write("policy/loud.ariel", `TASK loud IS COMMAND "/bin/sh `+h.write("loud", `printf 'a\033[2Jb\n'; exec sleep 600`)+`"`)
	h.expect(0, "", "reload")
	eventually(t, "raw output in a pipe", func() bool { return h.run("logs", "loud").stdout == "a\x1b[2Jb\n" })
	h.expect(0, `{"task":"loud","text":"a\u001b[2Jb"}`, "logs", "loud", "--json")
	show := func(variable string, args ...string) string {
		relctl := h.command(args...)
		relctl.Env = append(relctl.Env, variable)
		_, wait := h.onTerminal(relctl, 40)
		return wait()
	}
	if shown := show("NO_COLOR=", "logs", "loud"); shown != `a\x1b[2Jb`+"\n" {
		t.Errorf("a terminal got %q", shown)
	}
	h.await("web", supervisor.TaskRunning)
	if !strings.Contains(show("NO_COLOR=", "status"), "\x1b[32mrunning") || strings.Contains(h.run("status").stdout, "\x1b") {
		t.Error("there should be colour on a terminal, and only there")
	}
	for line := range strings.SplitSeq(show("NO_COLOR=1", "status"), "\n") {
		if len([]rune(line)) > 40 || strings.Contains(line, "\x1b") {
			t.Errorf("at 40 columns without colour: %q", line)
		}
	}

	watch := h.command("status", "--watch")
	shown, wait := h.onTerminal(watch, 80)
	shown.await(t, "running")
	h.killAgent()
	shown.await(t, "stale: lost the agent")
	must(t, watch.Process.Signal(os.Interrupt))
	if !strings.HasSuffix(wait(), "\x1b[?25h\x1b[?1049l") {
		t.Error("Ctrl-C did not give the terminal back")
	}
}

func TestScriptTalksToTheAgent(t *testing.T) {
	h := runningHost(t, "")
	script := h.write("script", `set -e; PATH=`+bin+`:$PATH
relctl notify heartbeat
relctl notify phase -- -2
relctl recv
relctl recv --json
relctl recv --timeout 100ms || relctl notify error 17 "the queue" is corrupt
exec sleep 600`)
	h.write("policy/test.ariel", `TASK app IS COMMAND "/bin/sh `+script+`"
IF [ PHASE(TASK app) < 0 ] THEN SEND 7 TASK app; SEND 8 TASK app; FI
IF [ FAULTY TASK app ] THEN STOP TASK app; FI`)
	h.expect(0, "", "reload")
	h.await("app", supervisor.TaskStopped)
	h.expect(0, "the queue is corrupt", "events", "app")
	h.expect(0, "send 7", "logs", "app")
	h.expect(0, `"values":[8]`, "logs", "app")
	h.expect(1, "belongs to no task", "notify", "phase", "1")

	must(t, h.reld.Process.Signal(syscall.SIGSTOP))
	var stopped syscall.WaitStatus
	_, err := syscall.Wait4(h.reld.Process.Pid, &stopped, syscall.WUNTRACED, nil)
	must(t, err)
	h.expect(0, "", "notify", "heartbeat")
}
