package direct_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
	"rel/internal/units/direct"
	"rel/internal/units/host"
	"rel/internal/units/internal/conformance"
)

func openDriver(stateDir, runtimeDir string) (units.Driver, error) {
	return direct.Open(direct.Config{StateDir: stateDir, RuntimeDir: runtimeDir, GracePeriod: time.Second})
}

func TestMain(m *testing.M) {
	host.RunGuardIfAsked()
	conformance.RunHelperIfAsked(conformance.Subject{Open: openDriver})
	m.Run()
}

func TestConformance(t *testing.T) {
	if testhost.RunInside(t) {
		conformance.Run(t, conformance.Subject{Open: openDriver, Privileged: true})
	}
}

func TestConformanceWithoutRoot(t *testing.T) {
	if runUnprivileged(t) {
		conformance.Run(t, conformance.Subject{Open: openDriver})
	}
}

// runUnprivileged returns true unless the test runs as root. In that case it
// runs the test again as nobody, and takes over the verdict.
func runUnprivileged(t *testing.T) bool {
	t.Helper()
	if os.Geteuid() != 0 {
		return true
	}
	program, err := os.ReadFile("/proc/self/exe")
	must(t, err)
	copied := filepath.Join(publicDir(t), "test")
	must(t, os.WriteFile(copied, program, 0o755))
	const nobody = 65534
	again := exec.CommandContext(t.Context(), copied, "-test.v", "-test.run=^"+t.Name()+"$")
	again.Dir, again.Env = "/", []string{"PATH=/usr/bin:/bin"}
	again.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	runAgain(t, again)
	return false
}

func runAgain(t *testing.T, test *exec.Cmd) {
	t.Helper()
	out, err := test.CombinedOutput()
	t.Log(strings.ReplaceAll("in another process:\n"+string(out), "\n", "\n| "))
	must(t, err)
	if !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatal("the test did not run")
	}
}

// publicDir is a temporary directory that other users can reach.
func publicDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "rel")
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	must(t, os.Chmod(dir, 0o755))
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
