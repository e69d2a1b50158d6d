package testhost

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func leftovers(p place) error {
	found, _ := filepath.Glob(namespacePath(p.name) + "*")
	for _, path := range []string{p.dir, string(p.cgroup)} {
		if _, err := os.Stat(path); err == nil {
			found = append(found, path)
		}
	}
	if mounts, _ := os.ReadFile("/proc/self/mounts"); strings.Contains(string(mounts), p.name) {
		found = append(found, "a mount")
	}
	if len(found) > 0 {
		return fmt.Errorf("left behind: %v", found)
	}
	return nil
}

func TestLabLeavesNothing(t *testing.T) {
	t.Parallel()
	NewLab(t) // skips the whole test where the subtest would be skipped
	var used place
	t.Run("lab", func(t *testing.T) {
		lab := NewLab(t)
		used = lab.place
		lab.Observer.Start(Command{Args: []string{"sleep", "1000"}})
		lab.Boot("alpha").Pause()
	})
	if err := leftovers(used); err != nil {
		t.Error(err)
	}
}

func TestLabOfKilledProcessIsSwept(t *testing.T) {
	t.Parallel()
	const victimVariable = "REL_TESTHOST_VICTIM"
	living := NewLab(t)
	if os.Getenv(victimVariable) != "" {
		living.Boot("alpha").Pause()
		fmt.Println(living.place.dir)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}

	victim := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	victim.Env = append(os.Environ(), victimVariable+"=1")
	stdin, err := victim.StdinPipe()
	living.must(err)
	defer stdin.Close()
	stdout, err := victim.StdoutPipe()
	living.must(err)
	living.must(victim.Start())
	dir, err := bufio.NewReader(stdout).ReadString('\n')
	living.must(err)
	abandoned, err := placeAt(strings.TrimSpace(dir))
	living.must(err)
	if leftovers(abandoned) == nil {
		t.Fatalf("the victim made no lab; it said %q", dir)
	}
	living.must(victim.Process.Kill())
	_ = victim.Wait() // it was killed

	NewLab(t)
	if err := leftovers(abandoned); err != nil {
		t.Error(err)
	}
	living.Boot("survivor")
}
