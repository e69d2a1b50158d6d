package testhost

import (
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

const (
	insideVariable = "REL_TESTHOST_INSIDE"
	insideDir      = "/opt/test"
)

// RunInside moves a test into a fresh host:
//
//	func TestAdoption(t *testing.T) {
//		if !testhost.RunInside(t) {
//			return
//		}
//		// This part runs as root under a real systemd.
//	}
//
// On the real machine it copies the test binary and testdata to a new host, runs
// the calling test there with its subtests, takes over its verdict, and returns
// false. On that host it returns true. The test runs in a delegated scope, so
// it may create cgroups below its own. The setup functions prepare the host.
func RunInside(t *testing.T, setup ...func(*Host)) bool {
	t.Helper()
	if os.Getenv(insideVariable) != "" {
		return true
	}
	lab := NewLab(t)
	host := lab.Boot("inside")
	binary, err := os.Executable()
	lab.must(err)
	host.CopyIn(binary, insideDir+"/test")
	if _, err := os.Stat("testdata"); err == nil {
		host.CopyIn("testdata", insideDir+"/testdata")
	}
	for _, prepare := range setup {
		prepare(host)
	}

	// The inner test times out first, and so gets to print its goroutines.
	limit := 10 * time.Minute
	if deadline, ok := t.Deadline(); ok {
		limit = min(limit, time.Until(deadline)*9/10)
	}
	result := host.Exec(Command{
		Args: []string{
			"systemd-run", "--quiet", "--scope", "--unit=test", "--property=Delegate=yes", "env", "--chdir=" + insideDir,
			insideDir + "/test", "-test.v", "-test.run=" + runPattern(t.Name()), "-test.timeout=" + limit.String(),
		},
		Env:     []string{insideVariable + "=1", "CI=" + os.Getenv("CI")},
		Timeout: limit + 10*time.Second,
	})
	// The prefix keeps tools that parse test output from seeing a second test.
	transcript := strings.ReplaceAll("\n"+strings.TrimSpace(result.Stdout+result.Stderr), "\n", "\n| ")
	switch {
	case result.Code == 0 && strings.Contains(result.Stdout, "--- PASS: "+t.Name()+" "):
		t.Log("passed on a test host:", transcript)
	case result.Code == 0 && strings.Contains(result.Stdout, "--- SKIP: "+t.Name()+" "):
		t.Skip("skipped on a test host:", transcript)
	default:
		t.Fatalf("failed on a test host with status %d:%s", result.Code, transcript)
	}
	return false
}

// runPattern selects the named test, and of its subtests those that this
// process was asked to run.
func runPattern(name string) string {
	var levels []string
	for level := range strings.SplitSeq(name, "/") {
		levels = append(levels, "^"+regexp.QuoteMeta(level)+"$")
	}
	if asked := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(asked) > len(levels) {
		levels = append(levels, asked[len(levels):]...)
	}
	return strings.Join(levels, "/")
}
