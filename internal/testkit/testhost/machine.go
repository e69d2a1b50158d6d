package testhost

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// tools are the programs that a lab needs, with the Debian package of each.
var tools = []struct{ program, debianPackage string }{
	{"mmdebstrap", "mmdebstrap"},
	{"systemd-nspawn", "systemd-container"},
	{"nft", "nftables"},
	{"ip", "iproute2"},
	{"nsenter", "util-linux"},
}

// checkMachine says why this machine cannot run test hosts, if it cannot.
func checkMachine() error {
	if os.Geteuid() != 0 {
		return errors.New("test hosts need root")
	}
	var missing []string
	for _, tool := range tools {
		if _, err := exec.LookPath(tool.program); err != nil {
			missing = append(missing, tool.debianPackage)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("test hosts need the Debian packages %s; make test installs them", strings.Join(missing, ", "))
	}
	if _, err := output("unshare", "--mount", "--net", "--pid", "--fork", "true"); err != nil {
		return fmt.Errorf("test hosts need to create namespaces: %w", err)
	}
	_, err := cgroupMount()
	return err
}

// cacheDir holds root file systems and the disks of running labs.
func cacheDir() (string, error) {
	base, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(base, "rel-testhost")
	return dir, os.MkdirAll(filepath.Join(dir, "labs"), 0o700)
}

// lockFile waits for an exclusive lock on path. Closing the file releases it,
// and so does the death of the process.
func lockFile(path string) (*os.File, error) {
	return flock(path, unix.LOCK_EX)
}

func flock(path string, how int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), how); err != nil {
		file.Close()
		return nil, fmt.Errorf("cannot lock %s: %w", path, err)
	}
	return file, nil
}

// inNamespace calls f on a thread that has joined the namespace at path. kind
// is the name of such a namespace in /proc/PID/ns.
func inNamespace(kind, path string, f func() error) error {
	done := make(chan error)
	go func() { done <- visit(kind, path, f) }()
	return <-done
}

// visit unlocks its thread only once that is home again; otherwise the thread
// ends with its goroutine.
func visit(kind, path string, f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/" + kind)
	if err != nil {
		return err
	}
	defer home.Close()
	away, err := os.Open(path)
	if err != nil {
		return err
	}
	defer away.Close()
	if err := unix.Setns(int(away.Fd()), 0); err != nil {
		return &os.PathError{Op: "setns", Path: path, Err: err}
	}
	defer func() {
		if unix.Setns(int(home.Fd()), 0) == nil {
			runtime.UnlockOSThread()
		}
	}()
	return f()
}

// output runs a program on the real machine and returns its trimmed output.
func output(program string, args ...string) (string, error) {
	return outputFrom("", program, args...)
}

func outputFrom(stdin, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", cmd, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout)), nil
}
