//go:build vm

package vm

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

// patience bounds one script, or a boot, on an emulated processor.
const patience = 5 * time.Minute

// fetchKernel unpacks Debian's cloud kernel, which needs no initrd to boot from NVMe,
// and what it takes to load softdog.
const fetchKernel = `cd "$0"
apt-get download -qq "$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends/ { print $2; exit }')"
apt-get download -qq kmod
dpkg-deb --extract linux-image-*.deb kernel
mv kernel/boot/vmlinuz-* vmlinuz
dpkg-deb --extract kmod_*.deb kmod
mkdir modules
cp kmod/bin/kmod modules/insmod
cp kernel/lib/modules/*/kernel/drivers/watchdog/watchdog.ko kernel/lib/modules/*/kernel/drivers/watchdog/softdog.ko modules`

// serve runs each line from the second serial port as a script in base64, and
// answers with a line that has its status and its output.
const serve = `#!/bin/sh
exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
systemctl is-system-running --wait >/dev/null
echo 0
while read -r script; do
	echo "$script" | base64 -d | sh -e >/run/output 2>&1
	echo "$? $(base64 -w0 /run/output)"
done
`

// A machine is a virtual one, with no network, whose disk is a copy of a test host's.
type machine struct {
	t       *testing.T
	scripts io.Writer
	answers chan string
	// console is the file that the kernel writes to.
	console string
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	if output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func boot(t *testing.T) *machine {
	t.Helper()
	if _, err := exec.LookPath("qemu-system-x86_64"); err != nil {
		t.Fatalf("%v; install qemu-system-x86", err)
	}
	dir := t.TempDir()
	lab := testhost.NewLab(t)
	run(t, "sh", "-ec", fetchKernel, dir)
	h := lab.Boot("alpha")
	h.Install()
	h.CopyIn(filepath.Join(dir, "modules"), "/opt/modules")
	h.WriteScript("/usr/local/bin/serve", serve)
	h.WriteFile("/etc/systemd/system/serve.service", "[Service]\nExecStart=/usr/local/bin/serve\n[Install]\nWantedBy=multi-user.target\n")
	h.Sh("systemctl enable serve; systemctl mask serial-getty@ttyS0 getty-static systemd-logind")
	h.PowerOff()
	image := filepath.Join(dir, "disk")
	run(t, "mkfs.ext4", "-q", "-d", h.Disk().Name(), image, "2G")

	m := &machine{t: t, answers: make(chan string, 1), console: filepath.Join(dir, "console")}
	qemu := exec.CommandContext(t.Context(), "qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot", "-m", "1024",
		"-kernel", filepath.Join(dir, "vmlinuz"), "-append", "root=/dev/nvme0n1 rootwait rw console=ttyS0 quiet mitigations=off",
		"-drive", "if=none,id=disk,format=raw,cache=unsafe,file="+image, "-device", "nvme,serial=1,drive=disk",
		"-serial", "file:"+m.console, "-serial", "stdio")
	qemu.Stderr, qemu.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var err error
	if m.scripts, err = qemu.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	answers, err := qemu.StdoutPipe()
	if err == nil {
		err = qemu.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = qemu.Wait() }) // The end of the test kills it.
	go func() {
		defer close(m.answers)
		lines := bufio.NewScanner(answers)
		for lines.Buffer(nil, 1<<20); lines.Scan(); {
			m.answers <- lines.Text()
		}
	}()
	if _, on := m.next(); !on {
		t.Fatalf("it did not boot:\n%s", m.consoleText())
	}
	return m
}

func (m *machine) consoleText() string {
	text, err := os.ReadFile(m.console)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// next waits for an answer, or for the machine to go off.
func (m *machine) next() (answer string, on bool) {
	m.t.Helper()
	select {
	case answer, on = <-m.answers:
	case <-time.After(patience):
		m.t.Fatalf("nothing happened in %v:\n%s", patience, m.consoleText())
	}
	return answer, on
}

// sh runs a script that has to succeed, and returns its trimmed output.
func (m *machine) sh(script string) string {
	m.t.Helper()
	fmt.Fprintln(m.scripts, base64.StdEncoding.EncodeToString([]byte(script)))
	answer, on := m.next()
	if !on {
		m.t.Fatalf("the machine went off during %q:\n%s", script, m.consoleText())
	}
	status, encoded, _ := strings.Cut(answer, " ")
	output, err := base64.StdEncoding.DecodeString(encoded)
	if status != "0" || err != nil {
		m.t.Fatalf("%q ended with status %s:\n%s", script, status, output)
	}
	return strings.TrimSpace(string(output))
}

func (m *machine) setPolicy(policy string) {
	m.t.Helper()
	m.sh("cat >/etc/rel.d/test.ariel <<'EOF'\n" + policy + "\nEOF\nrelctl reload")
}

// waitTask rests between looks, which would otherwise take the one processor from the work.
func (m *machine) waitTask(name, what string, satisfied func(control.Task) bool) control.Task {
	m.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(2 * time.Second) {
		var status control.Status
		text := m.sh("relctl status --json || true")
		if err := json.Unmarshal([]byte(text), &status); err == nil && satisfied(rig.TaskIn(status, name)) {
			return rig.TaskIn(status, name)
		}
		if time.Now().After(deadline) {
			m.t.Fatalf("waited %v for %s %s:\n%s\n%s", patience, name, what, text, m.sh("systemctl list-jobs; journalctl -n 30"))
		}
	}
}
