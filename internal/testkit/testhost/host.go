package testhost

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A Host is a Debian system under systemd. nginx and php-fpm are installed on
// it but not enabled. Commands reach it even when its cable is out.
type Host struct {
	shell
	station

	mu        sync.Mutex
	boot      *boot // nil while the power is off
	boots     int
	failure   error // why the last boot ended, if it was not asked to
	unplugged bool
}

// Boot adds a host with a fresh disk to the lab and waits until it is up.
func (l *Lab) Boot(name string) *Host {
	l.t.Helper()
	return l.BootAll(name)[0]
}

// BootAll is Boot for several hosts, which start side by side.
func (l *Lab) BootAll(names ...string) []*Host {
	l.t.Helper()
	hosts := make([]*Host, len(names))
	for i, name := range names {
		var err error
		hosts[i], err = l.addHost(name)
		l.must(err)
		l.must(hosts[i].createDisk())
		l.must(hosts[i].switchOn())
	}
	for _, host := range hosts {
		host.WaitBoot(1)
	}
	return hosts
}

func (l *Lab) addHost(name string) (*Host, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	place, err := l.addStation(name)
	if err != nil {
		return nil, err
	}
	h := &Host{station: place}
	h.shell = shell{t: l.t, name: name, launch: h.launch}
	l.hosts = append(l.hosts, h)
	return h, nil
}

// launch puts the command in the host's cgroup as well as its namespaces, so
// that it freezes and dies with the host.
func (h *Host) launch(cmd *exec.Cmd, id string) (cgroup, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.boot == nil:
		return "", errors.Join(errors.New("the host is off"), h.failure)
	case h.boot.paused:
		return "", errors.New("the host is paused")
	}
	pid := h.boot.initPID()
	if pid == 0 {
		return "", errors.New("the host is booting or going down")
	}
	cmd.Args = slices.Insert(cmd.Args, 1, "--target", strconv.Itoa(pid), "--mount", "--uts", "--ipc", "--net", "--cgroup")
	group := h.boot.payload().child(id)
	// To join a PID namespace nsenter would fork. It then stops when its child
	// is stopped, as at every shutdown, and never reaps it.
	return group, inNamespace("pid", fmt.Sprintf("/proc/%d/ns/pid", pid), func() error { return group.start(cmd) })
}

// Boots counts how often the host has been started; it is 1 after Boot.
func (h *Host) Boots() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.boots
}

// WaitBoot waits until the host has been started n times or more, and systemd
// has finished starting its units. A host that reboots comes back by itself.
func (h *Host) WaitBoot(n int) {
	h.lab.t.Helper()
	Eventually(h.lab.t, fmt.Sprintf("boot %d of %s", n, h.Name), func() error {
		h.mu.Lock()
		boots, failure := h.boots, h.failure
		h.mu.Unlock()
		if boots < n {
			return errors.Join(fmt.Errorf("it has booted %d times", boots), failure)
		}
		result := h.Run("systemctl", "is-system-running")
		if strings.TrimSpace(result.Stdout) == "degraded" {
			return nil
		}
		return result.Err
	})
}

// Reboot shuts the host down cleanly and waits until it is up again.
func (h *Host) Reboot() {
	h.lab.t.Helper()
	next := h.Boots() + 1
	h.shutDown("reboot")
	h.WaitBoot(next)
}

// PowerOff shuts the host down cleanly and waits until it is off.
func (h *Host) PowerOff() {
	h.lab.t.Helper()
	h.shutDown("poweroff")
	h.WaitPoweredOff()
}

func (h *Host) shutDown(verb string) {
	h.lab.t.Helper()
	process := h.Start(Command{Args: []string{"systemctl", "start", "--no-block", "--job-mode=replace-irreversibly", verb + ".target"}})
	// The shutdown may kill systemctl before it can exit.
	if result := process.Wait(); result.Code > 0 {
		h.lab.t.Log(result.Err)
	}
}

// PoweredOff reports whether the host is off. One that is rebooting is not.
func (h *Host) PoweredOff() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.boot == nil
}

// WaitPoweredOff waits until the host is off.
func (h *Host) WaitPoweredOff() {
	h.lab.t.Helper()
	Eventually(h.lab.t, h.Name+" to power off", func() error {
		if !h.PoweredOff() {
			return errors.New("it is on")
		}
		return nil
	})
}

// PowerCut stops the host dead: its peers get not even a TCP reset. Unlike a
// real power cut, it loses no write that was left unsynced.
func (h *Host) PowerCut() {
	h.lab.t.Helper()
	h.lab.must(h.cutPower())
}

// PowerOn starts a host that is off and waits until it is up.
func (h *Host) PowerOn() {
	h.lab.t.Helper()
	h.lab.must(h.switchOn())
	h.WaitBoot(h.Boots())
}

// Pause freezes the host and silences its network, like a paused virtual
// machine whose clock runs on. Commands fail until Resume.
func (h *Host) Pause() {
	h.lab.t.Helper()
	h.lab.must(h.setPaused(true))
}

// Resume undoes Pause.
func (h *Host) Resume() {
	h.lab.t.Helper()
	h.lab.must(h.setPaused(false))
}

func (h *Host) setPaused(paused bool) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.boot == nil {
		return fmt.Errorf("cannot pause or resume %s: it is off", h.Name)
	}
	h.boot.paused = paused
	if err := h.updatePort(); err != nil {
		return err
	}
	return h.boot.cgroup.setFrozen(paused)
}

// MainPID returns a unit's main process as the host numbers it, or 0.
func (h *Host) MainPID(unit string) int {
	h.lab.t.Helper()
	pid, err := strconv.Atoi(h.MustRun("systemctl", "show", "--property=MainPID", "--value", unit))
	h.lab.must(err)
	return pid
}

// PIDs lists the processes of a host that is on, as the real machine numbers them.
func (h *Host) PIDs() []int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.boot.payload().allPIDs()
}

// journalTail reads the journal from the disk, so the host need not be up.
func (h *Host) journalTail() string {
	journal, err := output("journalctl", "--directory", filepath.Join(h.disk(), "var/log/journal"),
		"--merge", "--lines=120", "--output=short-precise", "--no-hostname", "--no-pager")
	if err != nil {
		return err.Error()
	}
	return journal
}
