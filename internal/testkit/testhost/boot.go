package testhost

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
)

// A boot is one run of a host, from power-on until nspawn ends.
type boot struct {
	cgroup  cgroup
	console syncBuffer
	ended   chan struct{}

	// Guarded by the host's mutex.
	paused bool
	cut    bool
}

// prepareMounts runs in a new mount namespace. It shows nspawn a unified cgroup
// hierarchy and a /run/systemd of its own, whatever the machine has.
const prepareMounts = `mount --bind "$0" /sys/fs/cgroup
mkdir -p /run/systemd
mount -t tmpfs tmpfs /run/systemd
exec "$@"`

// rebootStatus is how nspawn exits when its container asks for a reboot.
const rebootStatus = 133

func (h *Host) switchOn() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.boot != nil {
		return fmt.Errorf("cannot power on %s: it is on", h.Name)
	}
	return h.startBoot()
}

// startBoot needs the host's mutex.
func (h *Host) startBoot() error {
	mount, err := cgroupMount()
	if err != nil {
		return err
	}
	if err := h.createNetwork(); err != nil {
		return err
	}
	b := &boot{
		cgroup: h.lab.place.cgroup.child(fmt.Sprintf("%s.boot%d", h.Name, h.boots+1)),
		ended:  make(chan struct{}),
	}
	nspawn := exec.Command("unshare", "--mount", "--propagation=private", "sh", "-ec", prepareMounts, mount,
		"systemd-nspawn", "--boot", "--directory="+h.disk(), "--machine="+h.Name,
		"--register=no", "--keep-unit", "--link-journal=no", "--console=passive", "--resolv-conf=off", "--timezone=off",
		"--network-namespace-path="+namespacePath(h.namespace()), "--system-call-filter=bpf",
		// The clock, kernel modules and devices are the real machine's.
		"--capability=all", "--drop-capability=CAP_SYS_TIME,CAP_SYS_MODULE,CAP_SYS_RAWIO")
	nspawn.Env = []string{"PATH=" + os.Getenv("PATH")}
	nspawn.Stdout, nspawn.Stderr = &b.console, &b.console
	// If the test process is killed, nspawn shuts the host down.
	nspawn.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}

	started := make(chan error)
	go func() {
		// Pdeathsig fires when the parent thread ends, so hold on to it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := b.cgroup.start(nspawn)
		started <- err
		if err == nil {
			h.finishBoot(b, nspawn.Wait())
		}
	}()
	if err := <-started; err != nil {
		return err
	}
	h.boot, h.failure = b, nil
	h.boots++
	return h.updatePort()
}

// finishBoot clears up after nspawn, and starts the host again if it rebooted.
func (h *Host) finishBoot(b *boot, ending error) {
	defer close(b.ended)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.boot = nil
	h.failure = errors.Join(h.removeNetwork(), b.cgroup.destroy())
	if h.failure != nil || b.cut || ending == nil {
		return
	}
	if exit, ok := errors.AsType[*exec.ExitError](ending); ok && exit.ExitCode() == rebootStatus {
		h.failure = h.startBoot()
		return
	}
	h.failure = fmt.Errorf("systemd-nspawn: %w\n%s", ending, b.console.String())
}

func (h *Host) cutPower() error {
	h.mu.Lock()
	b := h.boot
	if b == nil {
		h.mu.Unlock()
		return nil
	}
	b.cut = true
	err := errors.Join(h.updatePort(), b.cgroup.kill())
	h.mu.Unlock()
	if err == nil {
		<-b.ended
	}
	return err
}

// payload is the root of the cgroup tree that the host sees.
func (b *boot) payload() cgroup { return b.cgroup.child("payload") }

// initPID finds the host's systemd. It is 0 until that has moved to its scope,
// by when the host's namespaces and root are in place.
func (b *boot) initPID() int {
	for _, pid := range b.payload().child("init.scope").pids() {
		if innerPID(pid) == 1 {
			return pid
		}
	}
	return 0
}

// innerPID returns the number that a process has for itself, or 0 if it is gone.
func innerPID(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	for line := range strings.Lines(string(status)) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] == "NSpid:" {
			inner, _ := strconv.Atoi(fields[len(fields)-1])
			return inner
		}
	}
	return 0
}
