package testhost

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

const bootIDFile = "/proc/sys/kernel/random/boot_id"

func TestCommandsAndFiles(t *testing.T) {
	t.Parallel()
	lab := NewLab(t)
	h := lab.Boot("alpha")

	if got := h.Sh("hostname; cat /proc/1/comm; systemctl is-system-running; systemctl is-active nginx || true"); got != "alpha\nsystemd\nrunning\ninactive" {
		t.Errorf("a fresh host says %q", got)
	}
	got := h.Exec(Command{
		Args:  []string{"sh", "-c", `cat; id -un; echo "$A" >&2; exit 3`},
		Stdin: strings.NewReader("in\n"), Env: []string{"A=b"}, User: "nobody",
	})
	if got.Stdout != "in\nnobody\n" || got.Stderr != "b\n" || got.Code != 3 || got.Err == nil {
		t.Errorf("got %+v", got)
	}

	late := h.Exec(Command{Args: []string{"sh", "-c", "sleep 1001 & sleep 1001"}, Timeout: 200 * time.Millisecond})
	if !errors.Is(late.Err, os.ErrDeadlineExceeded) {
		t.Errorf("a command that overran gave %+v", late)
	}
	h.WaitFor("! pgrep -fx 'sleep 1001'")

	for _, place := range []*shell{&h.shell, &lab.Observer.shell} {
		process := place.Start(Command{Args: []string{"sh", "-c", "trap 'exit 7' TERM; echo ready; while :; do sleep 0.1; done"}})
		Eventually(t, "the trap", func() error {
			if process.Stdout() == "" {
				return errors.New("no output")
			}
			return nil
		})
		process.Signal(syscall.SIGTERM)
		if result := process.Wait(); result.Code != 7 {
			t.Errorf("after SIGTERM: %+v", result)
		}
	}

	const path, content = "/run/new dir/it's", "a $b\n\n"
	h.WriteFile(path, content)
	if got := h.ReadFile(path); got != content {
		t.Errorf("read back %q", got)
	}

	disk := h.MountSmallDisk("/srv/small", 1)
	disk.Fill()
	if h.Run("sh", "-c", "echo x > /srv/small/file").Err == nil {
		t.Error("a full disk took a write")
	}
	disk.Free()
	h.Sh("echo x > /srv/small/file")
}

func TestPower(t *testing.T) {
	t.Parallel()
	lab := NewLab(t)
	h := lab.Boot("alpha")
	h.Sh("systemctl enable --now nginx; echo kept > /var/www/html/index.html")
	serves := func() error {
		_, err := lab.Observer.Get("http://" + h.IP)
		return err
	}

	own, err := os.ReadFile(bootIDFile)
	lab.must(err)
	bootIDs := map[string]bool{string(own): true, h.ReadFile(bootIDFile): true}
	for _, restart := range []struct {
		name string
		do   func()
	}{
		{"Reboot", h.Reboot},
		{"a forced reboot from within", func() {
			next := h.Boots() + 1
			h.Run("systemctl", "reboot", "--force")
			h.WaitBoot(next)
		}},
		{"PowerOff", func() { h.PowerOff(); h.PowerOn() }},
		{"PowerCut", func() {
			h.PowerCut()
			if !h.PoweredOff() || h.Run("true").Err == nil {
				t.Error("the host is alive without power")
			}
			if page, err := h.Disk().ReadFile("var/www/html/index.html"); string(page) != "kept\n" {
				t.Errorf("the disk holds %q, %v", page, err)
			}
			h.PowerOn()
		}},
	} {
		h.Sh("touch /run/volatile; ip address add " + SpareIP + "/24 dev " + Interface)
		restart.do()
		h.Sh("test ! -e /run/volatile; ! ip address | grep " + SpareIP)
		Eventually(t, "nginx after "+restart.name, serves)
		bootIDs[h.ReadFile(bootIDFile)] = true
	}
	if h.Boots() != 5 || len(bootIDs) != 6 {
		t.Errorf("%d boots, and with the machine's own these boot IDs: %v", h.Boots(), bootIDs)
	}

	pid := h.MainPID("nginx.service")
	ticker := h.Start(Command{Args: []string{"sh", "-c", "while :; do cut -d' ' -f1 /proc/uptime; sleep 0.05; done"}})
	h.Pause()
	if serves() == nil || h.Run("true").Err == nil {
		t.Error("a paused host answers")
	}
	ticks := ticker.Stdout()
	Consistently(t, 300*time.Millisecond, "the pause", func() error {
		if ticker.Stdout() != ticks {
			return errors.New("a process runs")
		}
		return nil
	})
	h.Resume()
	Eventually(t, "nginx after Resume", serves)
	if got := h.MainPID("nginx.service"); got != pid || pid == 0 {
		t.Errorf("nginx was %d and is %d", pid, got)
	}
	if journal := h.journalTail(); !strings.Contains(journal, "nginx") {
		t.Errorf("the journal does not mention nginx:\n%s", journal)
	}
}

func TestRunInside(t *testing.T) {
	t.Parallel()
	if !RunInside(t, func(h *Host) { h.WriteFile("/etc/prepared", "") }) {
		return
	}
	got, err := output("sh", "-ec", "test -e /etc/prepared; hostname; cat /proc/self/cgroup | grep ^0::")
	if want := "inside\n0::/system.slice/test.scope"; got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
