package masking

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"rel/client"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// puppet is a task that runs the scripts which the test leaves for it.
const puppet = `#!/bin/sh
while :; do
	if mv /tmp/$REL_TASK.todo /tmp/$REL_TASK.doing 2>/dev/null; then
		sh /tmp/$REL_TASK.doing >/tmp/$REL_TASK.out 2>&1
		echo "status $?" >>/tmp/$REL_TASK.out
		mv /tmp/$REL_TASK.out /tmp/$REL_TASK.done
	fi
	sleep 0.1
done
`

// within starts a script in a puppet. What it returns waits for the end, and checks a part of the output.
func within(t *testing.T, a *rig.Agent, task, script string) (expect func(part string)) {
	t.Helper()
	a.WaitTask(task, "to have a process", func(task control.Task) bool { return task.PID != 0 && task.State != supervisor.TaskStopping })
	a.MustRun("sh", "-ec", `rm -f /tmp/$0.done; echo "$1" >/tmp/$0.new; mv /tmp/$0.new /tmp/$0.todo`, task, script)
	return func(part string) {
		t.Helper()
		if output := a.WaitFor("cat /tmp/" + task + ".done"); !strings.Contains(output, part) {
			t.Errorf("%s in %s: want %q, got %q", script, task, part, output)
		}
	}
}

// voterAndClient is a cluster in which alpha votes and beta does not.
func voterAndClient(t *testing.T) (alpha, beta *rig.Agent) {
	t.Helper()
	agents := rig.InstallAll(t, testhost.NewLab(t).BootAll("alpha", "beta"), rig.Direct)
	alpha, beta = agents[0], agents[1]
	for _, a := range agents {
		a.WriteScript("/usr/local/bin/puppet", puppet)
	}
	rig.Form(alpha)
	beta.Join(alpha)
	rig.WaitSettled(agents...)
	return alpha, beta
}

func TestBarriersAndStableValues(t *testing.T) {
	t.Parallel()
	alpha, beta := voterAndClient(t)
	alpha.SetPolicy(`
		NODE TIMEOUT 10 S
		TASK a IS NODE alpha, COMMAND "puppet"
		TASK b IS NODE beta, COMMAND "puppet"
		TASK c IS NODE beta, COMMAND "puppet"
		TASK spare IS NODE alpha, COMMAND "puppet", SPARE
		TASK outsider IS NODE beta, COMMAND "puppet"
		GROUP team IS a, b, c END
		STABLE offset IS 2 WRITES BY GROUP team
		IF [ FAULTY c ] THEN REPLACE c WITH spare; FI`)
	const barrier, passed = "relctl barrier team --timeout 80s", "status 0"

	first := within(t, alpha, "a", barrier)
	within(t, beta, "b", "relctl barrier team --timeout 1s")("c did not come within 1s")
	second := within(t, beta, "b", barrier)
	alpha.Sh("! test -e /tmp/a.done")
	within(t, beta, "c", barrier)(passed)
	first(passed)
	second(passed)
	within(t, beta, "outsider", barrier)("no member of that group")
	expectFailure(t, alpha.Run("relctl", "barrier", "team"), "belongs to no task")

	within(t, beta, "c", "relctl stable put offset 1; relctl stable put offset 2; relctl stable get offset")(
		"pending\npending\nrelctl: cannot read offset: it has no value yet")
	within(t, beta, "c", "printf 2 | relctl stable put offset; relctl stable put offset 3")("in force\npending\n")
	within(t, beta, "outsider", "relctl stable put offset 3")("only group team may write it")
	expectFailure(t, beta.Run("relctl", "stable", "put", "offset", "3"), "beta is no voter")
	expectFailure(t, alpha.Run("relctl", "stable", "put", "offset", strings.Repeat("x", supervisor.MaxStableBytes+1)), "at most 16 KiB")
	expectFailure(t, alpha.Run("relctl", "stable", "get", "other"), "no such stable value")

	first, second = within(t, alpha, "a", barrier), within(t, beta, "b", barrier)
	beta.Crash("c")
	first(passed)
	second(passed)
	within(t, alpha, "spare", "relctl stable get offset")("2status 0")

	alpha.MustRun("systemctl", "restart", "reld")
	within(t, alpha, "spare", "relctl stable put offset 3")("in force")
	beta.Relctl("restart", "b")
	within(t, beta, "b", "relctl stable get offset")("3status 0")

	first = within(t, alpha, "a", barrier)
	alpha.Relctl("stop", "b")
	first(passed)
}

func TestCallsFromANonVoterAndThroughACut(t *testing.T) {
	t.Parallel()
	alpha, beta := voterAndClient(t)
	alpha.SetPolicy(`
		NODE TIMEOUT 5 S
		TASK honest IS NODE alpha, COMMAND "cat"
		TASK liar   IS NODE alpha, COMMAND "echo lie"
		TASK far    IS NODE beta, COMMAND "cat"
		TASK near   IS NODE alpha, COMMAND "cat"
		TASK caller IS NODE beta, COMMAND "puppet"
		REPLICATED TASK judged; VERSION 1 IS honest; VERSION 2 IS liar; VERSION 3 IS far; TIMEOUT 60 S; END
		REPLICATED TASK sound; VERSION 1 IS honest; VERSION 2 IS near; VERSION 3 IS far; TIMEOUT 60 S; END
		REPLICATED TASK hasty; VERSION 1 IS honest; VERSION 2 IS near; VERSION 3 IS far; TIMEOUT 3 S; END
		RETRY TASK told; VERSION 1 IS near; TIMEOUT 60 S; ON SUCCESS caller; END
		RECOVERY BLOCK TASK fallback; VERSION 1 IS far; VERSION 2 IS near; TIMEOUT 60 S; ACCEPTANCE TEST IS any; END
		FUNCTION any IS "true"
		STABLE value IS 1 WRITE`)
	waitBlock(beta, "judged", control.BlockWhole, 1)

	within(t, beta, "caller", "echo ping | relctl call judged")("ping\nstatus 0")
	if event := alpha.WaitEvent("liar", "outvoted error"); event.Node != "alpha" {
		t.Errorf("the non-voter's word was taken: %+v", event)
	}
	expectAnswer(t, alpha, "told", "news\n", "news\n")
	within(t, beta, "caller", "relctl outcome --json")(`{"outcome":"success","block":"told","text":"news\n"`)
	var callers sync.WaitGroup
	for i := range 8 {
		largest := strings.Repeat(fmt.Sprint(i), client.MaxPayload)
		callers.Go(func() { expectAnswer(t, beta, "sound", largest, largest) })
	}
	callers.Wait()
	beta.Relctl("isolate", "caller")
	within(t, beta, "caller", "relctl call sound </dev/null")("caller is isolated")
	expectBlamed(t, alpha, "liar outvoted")

	alpha.Relctl("stable", "put", "value", "old")
	beta.Unplug()
	expectAnswer(t, alpha, "hasty", "ping", "ping")
	expectFailure(t, call(beta, "hasty", "ping"), "no agreement")
	expectAnswer(t, alpha, "fallback", "ping", "ping")
	alpha.WaitNode("beta", supervisor.NodeDown)
	expectFailure(t, beta.Run("relctl", "stable", "get", "value"), "cut off")
	beta.Plug()
	waitBlock(beta, "sound", control.BlockWhole, 1)
	rig.WaitSettled(alpha, beta)
	expectAnswer(t, beta, "sound", "ping", "ping")
	expectBlamed(t, alpha, "liar outvoted", "far node-down", "caller node-down")
}
