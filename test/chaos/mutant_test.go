package chaos

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"rel/internal/testkit/testhost"
)

var mutant = flag.Bool("mutant", false, "also test a reld that lacks the lease check")

// buildMutant builds reld with one piece of one source file replaced.
func buildMutant(t *testing.T, file, original, replacement string) string {
	root, dir := testhost.Checkout(t), t.TempDir()
	source, err := os.ReadFile(filepath.Join(root, file))
	must(t, err)
	if strings.Count(string(source), original) != 1 {
		t.Fatalf("%s no longer has %q once; name the lease check anew", file, original)
	}
	mutated, overlay, reld := filepath.Join(dir, "mutated.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "reld")
	must(t, os.WriteFile(mutated, []byte(strings.Replace(string(source), original, replacement, 1)), 0o600))
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {filepath.Join(root, file): mutated}})
	must(t, err)
	must(t, os.WriteFile(overlay, replace, 0o600))
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w", "-overlay", overlay, "-o", reld, "./cmd/reld")
	build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("cannot build the mutant: %v\n%s", err, output)
	}
	return reld
}

func TestOverlapIsCaughtWithoutTheLeaseCheck(t *testing.T) {
	if !*mutant {
		t.Skip("it builds a second reld; run make chaos")
	}
	testhost.NewLab(t) // It skips the test before the build, where hosts cannot run.
	c := newCluster(t, buildMutant(t, "internal/units/internal/guard/board.go", "time.Duration(deadline) > kernel.SinceBoot()", "true"))
	var rest []*testhost.Host
	for _, h := range c.others(c.holder) {
		rest = append(rest, h.Host)
	}
	c.lab.Partition([]*testhost.Host{c.holder.Host}, rest)
	testhost.Eventually(t, "the observer to see the task run twice", func() error {
		found := overlaps("the task", c.gather().lives)
		if len(found) == 0 {
			return errors.New("it sees no overlap")
		}
		t.Log(found[0])
		return nil
	})
}
