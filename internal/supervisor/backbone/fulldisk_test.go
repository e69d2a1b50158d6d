package backbone

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

const isolatedVariable = "REL_TEST_ISOLATED"

// smallDisk runs the calling test again in namespaces of its own. There it returns a small file system;
// in the first process it returns "" once the second has passed.
func smallDisk(t *testing.T) string {
	if os.Getenv(isolatedVariable) != "" {
		dir := t.TempDir()
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=16m"); err != nil {
			t.Skipf("cannot mount a small file system: %v", err)
		}
		t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
		return dir
	}
	t.Parallel()
	child := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), isolatedVariable+"=1")
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	if child.ProcessState == nil || bytes.Contains(output, []byte("--- SKIP")) {
		t.Skipf("needs user namespaces: %v\n%s", err, output)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return ""
}

func fill(t *testing.T, dir string) (free func()) {
	path := filepath.Join(dir, "filler")
	if os.WriteFile(path, make([]byte, 17<<20), 0o600) == nil {
		t.Fatal("the disk did not fill")
	}
	return func() { must(t, os.Remove(path)) }
}

func expectRecovery(t *testing.T, b *Backbone) {
	t.Helper()
	eventually(t, "the store works again", func() bool { return !has(b, StoreUnavailable) && b.Cluster().Quorum })
}

func TestFullDisk(t *testing.T) {
	dir := smallDisk(t)
	if dir == "" {
		return
	}
	free := fill(t, dir)
	b := start(t, Config{Dir: filepath.Join(dir, "backbone")})
	if _, err := b.Append(deadline(t), nil); err == nil || !has(b, StoreUnavailable) {
		t.Fatalf("first start on a full disk: %v, %v", err, b.Health())
	}
	free()
	expectRecovery(t, b)
	want := write(t, b, 5)
	outbox, err := OpenOutbox(dir)
	must(t, err)

	free = fill(t, dir)
	if _, err := b.Append(deadline(t), make([]byte, 64<<10)); err == nil || !has(b, StoreUnavailable) {
		t.Fatalf("on a full disk: %v, %v", err, b.Health())
	}
	for range 3 {
		for range 50 {
			must(t, outbox.Add(make([]byte, 10<<10)))
		}
		must(t, outbox.Clear())
	}
	b = restart(t, b)
	expectLog(t, b, want)
	free()
	expectRecovery(t, b)
	want = append(want, write(t, b, 5)...)
	expectLog(t, restart(t, b), want)
}

func TestFullDiskOnOneVoter(t *testing.T) {
	dir := smallDisk(t)
	if dir == "" {
		return
	}
	s := newSite(t)
	a := s.found()
	b := s.join(a, true)
	s.config.Dir = filepath.Join(dir, "backbone")
	c := s.join(a, true)
	expectVoters(t, "abc", a, b, c)
	want := write(t, c, 5)

	free := fill(t, dir)
	eventually(t, "the voter reports its disk", func() bool {
		want = append(want, write(t, c, 10)...)
		return has(c, StoreUnavailable)
	})
	want = append(want, write(t, c, 10)...)
	expectLog(t, c, want)
	free()
	eventually(t, "it has its own whole copy", func() bool { return holdsCopy(c, want[len(want)-1].Position) })
	expectRecovery(t, c)
}
