// Package masking tests blocks, barriers and stable values on test hosts.
package masking

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// waitBlock returns a block once it is in a state, and can mask so many faults.
func waitBlock(a *rig.Agent, name string, state control.BlockState, canMask int) (block control.Block) {
	a.WaitStatus(fmt.Sprintf("%s to be %s and mask %d", name, state, canMask), func(s control.Status) bool {
		i := slices.IndexFunc(s.Blocks, func(b control.Block) bool { return b.Name == name && b.State == state && b.CanMask == canMask })
		if i >= 0 {
			block = s.Blocks[i]
		}
		return i >= 0
	})
	return block
}

func installExample(t *testing.T, agents ...*rig.Agent) {
	t.Helper()
	program := filepath.Join(t.TempDir(), "tmr")
	build := exec.Command("go", "build", "-o", program, "rel/contrib/tmr")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("cannot build the example: %v: %s", err, output)
	}
	for _, a := range agents {
		a.CopyIn(program, "/usr/local/bin/tmr")
	}
}

// waitCalls returns the example's count of calls once it has reached a number. All of them must have been right.
func waitCalls(t *testing.T, a *rig.Agent, least int) (calls int) {
	t.Helper()
	testhost.Eventually(t, fmt.Sprint(least, " calls"), func() error {
		var wrong, failed int
		line := a.Relctl("logs", "-n", "1", "load")
		_, err := fmt.Sscanf(line, "%d calls, %d wrong, %d failed", &calls, &wrong, &failed)
		if wrong+failed > 0 || strings.Contains(line, "cannot call") {
			t.Fatalf("%s\n%s", a.Relctl("logs", "load"), a.Relctl("events"))
		}
		if err != nil || calls < least {
			return fmt.Errorf("the last line is %q", line)
		}
		return nil
	})
	return calls
}

func TestTenThousandCallsThroughALiarAndAPowerCut(t *testing.T) {
	t.Parallel()
	agents := rig.Cluster(t, testhost.NewLab(t), rig.Systemd, "alpha", "beta", "gamma")
	// The example's gamma, which is to lose its power, is played by the log's leader.
	leader := agents[0].Leader()
	first := slices.IndexFunc(agents, func(a *rig.Agent) bool { return a.Name == leader })
	gamma, alpha, beta := agents[first], agents[(first+1)%3], agents[(first+2)%3]
	installExample(t, agents...)
	policy, err := os.ReadFile("../../contrib/tmr/tmr.ariel")
	if err != nil {
		t.Fatal(err)
	}
	alpha.SetPolicy(strings.NewReplacer("alpha", alpha.Name, "beta", beta.Name, "gamma", gamma.Name).Replace(string(policy)))
	for _, a := range agents {
		waitBlock(a, "square", control.BlockWhole, 1)
		expectAnswer(t, a, "square", "12\n", "144\n")
	}

	alpha.Relctl("start", "load")
	before := alpha.WaitCluster("a count of events", func(control.Cluster) bool { return true }).Events
	waitCalls(t, alpha, 1000)
	if stored := alpha.WaitCluster("a count of events", func(control.Cluster) bool { return true }).Events - before; stored > 10 {
		t.Errorf("%d events were stored during calls in which all agreed", stored)
	}

	upset := gamma.WaitRunning("square-c")
	gamma.Signal(upset.PID, "USR1")
	if cured := alpha.WaitSuccessor(upset); cured.Errors != 1 || cured.LastError.Type != "outvoted" {
		t.Errorf("after one transient fault: %+v", cured)
	}

	beta.MustRun("touch", "/run/broken-square-b")
	alpha.WaitRunning("square-spare")
	block := waitBlock(alpha, "square", control.BlockWhole, 1)
	if v := block.Versions[1]; v.Task != "square-spare" || v.For != "square-b" || len(block.Spares) != 0 {
		t.Errorf("after the replacement: %+v", block)
	}
	if liar := alpha.WaitState("square-b", supervisor.TaskStopped); liar.Restarts != 2 || liar.Errors != 3 {
		t.Errorf("the liar is %+v", liar)
	}

	gamma.PowerCut()
	waitBlock(alpha, "square", control.BlockDegraded, 0)
	calls := waitCalls(t, alpha, max(10_000, waitCalls(t, alpha, 0)+2000))
	if load := alpha.Task("load"); load.Restarts != 0 {
		t.Errorf("the caller has started anew: %+v", load)
	}
	expectAnswer(t, beta, "square", "5\n", "25\n")
	t.Logf("%d calls\n%s", calls, alpha.Relctl("status"))
	for _, name := range []string{"square-a", "square-spare"} {
		if task := alpha.Task(name); task.Errors != 0 {
			t.Errorf("a sound version was blamed: %+v", task)
		}
	}
	if blamed := alpha.Events("square-c", "late error"); len(blamed) > 0 {
		t.Errorf("a version was blamed for its host: %+v", blamed)
	}

	beta.MustRun("rm", "/run/broken-square-b")
	alpha.Relctl("clear", "square-b")
	alpha.Relctl("start", "square-b")
	alpha.WaitState("square-spare", supervisor.TaskSpare)
	waitCalls(t, alpha, waitCalls(t, alpha, 0)+500)
}
