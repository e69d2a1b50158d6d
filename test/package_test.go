package test

import (
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"rel/internal/testkit/testhost"
)

// packagePolicy has a task of each kind. The unit's own Restart= is on-abort,
// which the agent overrides for as long as it manages the unit.
const (
	packagePolicyFile = "/etc/rel.d/tasks.ariel"
	packagePolicy     = "TASK web IS UNIT \"nginx.service\"\nTASK idle IS COMMAND \"/bin/sleep 7001\"\n"
)

// startPackagePolicy returns the PIDs of the policy's tasks once they run.
func startPackagePolicy(t *testing.T, h *testhost.Host) map[string]int {
	t.Helper()
	h.WriteFile("/etc/systemd/system/nginx.service.d/own.conf", "[Service]\nRestart=on-abort\n")
	h.Sh("systemctl daemon-reload; systemctl start nginx")
	h.WriteFile(packagePolicyFile, packagePolicy)
	return runningTaskPIDs(t, h, "web", "idle")
}

func runningTaskPIDs(t *testing.T, h *testhost.Host, names ...string) map[string]int {
	t.Helper()
	var pids map[string]int
	testhost.Eventually(t, "the tasks to run", func() error {
		result := h.Run("relctl", "status", "--json")
		var status struct {
			Tasks []struct {
				Name, State string
				PID         int
			}
		}
		if err := json.Unmarshal([]byte(result.Stdout), &status); err != nil {
			return fmt.Errorf("%w: %s", err, result.Stderr)
		}
		pids = map[string]int{}
		for _, task := range status.Tasks {
			if task.State == "running" {
				pids[task.Name] = task.PID
			}
		}
		for _, name := range names {
			if pids[name] == 0 {
				return fmt.Errorf("%s does not run: %s", name, result.Stdout)
			}
		}
		return nil
	})
	return pids
}

// checkTasksGivenBack checks what removal promises about packagePolicy.
func checkTasksGivenBack(t *testing.T, h *testhost.Host, nginxPID int) {
	t.Helper()
	h.WaitFor("! pgrep -fx '/bin/sleep 7001' && ! pgrep -x reld")
	if got := h.MainPID("nginx.service"); got != nginxPID {
		t.Errorf("nginx was process %d and is now %d", nginxPID, got)
	}
	got := h.Sh("systemctl show --value -p Restart nginx; systemctl show --value -p DropInPaths nginx")
	if want := "on-abort\n/etc/systemd/system/nginx.service.d/own.conf"; got != want {
		t.Errorf("nginx's Restart= and drop-ins are %q, want %q", got, want)
	}
	if got := h.ReadFile(packagePolicyFile); got != packagePolicy {
		t.Errorf("the policy is now %q", got)
	}
}

func TestPackageLifeCycle(t *testing.T) {
	t.Parallel()
	h := testhost.NewLab(t).Boot("alpha")

	h.Install()
	got := h.Sh(`systemctl is-enabled reld; systemctl is-active reld
		stat -c '%U %a' /etc/rel.d /var/lib/rel
		test "$(getent group rel | cut -d: -f3)" -lt 1000
		systemd-analyze verify --man=no reld.service 2>&1; dpkg --verify rel`)
	if want := "enabled\nactive\nroot 755\nroot 700"; got != want {
		t.Fatalf("after installing: %q, want %q", got, want)
	}
	before := startPackagePolicy(t, h)

	agent := h.MainPID("reld.service")
	h.MustRun("systemctl", "reload", "reld")
	h.InstallDeb(testhost.NextDeb(t))
	newAgent := h.MainPID("reld.service")
	version := h.MustRun(fmt.Sprintf("/proc/%d/exe", newAgent), "--version")
	if newAgent == agent || !strings.Contains(version, "+next") {
		t.Errorf("after the upgrade the agent is process %d (was %d), %s", newAgent, agent, version)
	}
	if after := runningTaskPIDs(t, h, "web", "idle"); after["web"] != before["web"] || after["idle"] != before["idle"] {
		t.Errorf("the upgrade changed the tasks' PIDs from %v to %v", before, after)
	}

	h.MustRun("dpkg", "--remove", "rel")
	checkTasksGivenBack(t, h, before["web"])
	h.Sh(`test ! -e /usr/bin/reld; test -n "$(ls /var/lib/rel)"`)

	h.Install()
	if again := runningTaskPIDs(t, h, "web", "idle"); again["web"] != before["web"] {
		t.Errorf("installing again changed nginx's PID from %d to %d", before["web"], again["web"])
	}

	h.MustRun("dpkg", "--purge", "rel")
	checkTasksGivenBack(t, h, before["web"])
	if left := h.Sh(`find /etc /run /usr /var \( -name rel -o -name 'reld*' -o -name 'rel-*' \) ! -path '/run/systemd/units/*' ! -path '/run/systemd/propagate/*'`); left != "" {
		t.Errorf("purging left:\n%s", left)
	}
}

// The options in /etc/default/rel reach the agent and the package's scripts.
func TestPackageWithDirectDriver(t *testing.T) {
	t.Parallel()
	h := testhost.NewLab(t).Boot("alpha")
	h.WriteFile("/etc/default/rel", "RELD_OPTIONS=\"--driver direct --state-dir /srv/state\"\n")
	h.WriteFile(packagePolicyFile, "TASK idle IS COMMAND \"/bin/sleep 7002\"\n")
	h.Install()
	pid := runningTaskPIDs(t, h, "idle")["idle"]
	h.Sh(fmt.Sprintf("grep -q /reld.service/ /proc/%d/cgroup; test -d /srv/state", pid))

	for _, disturb := range []func(){
		func() { h.MustRun("systemctl", "kill", "--kill-whom=main", "--signal=KILL", "reld") },
		func() { h.InstallDeb(testhost.NextDeb(t)) },
	} {
		agent := h.MainPID("reld.service")
		disturb()
		h.WaitFor(fmt.Sprintf("test ! -e /proc/%d; systemctl is-active reld", agent))
		if got := runningTaskPIDs(t, h, "idle")["idle"]; got != pid {
			t.Errorf("a new agent changed the task's PID from %d to %d", pid, got)
		}
	}

	h.MustRun("dpkg", "--remove", "rel")
	h.WaitFor("! pgrep -fx '/bin/sleep 7002'")
}

func TestUpgradeKeepsServiceDisabled(t *testing.T) {
	t.Parallel()
	h := testhost.NewLab(t).Boot("alpha")
	h.Install()
	h.MustRun("systemctl", "disable", "--now", "reld")
	h.InstallDeb(testhost.NextDeb(t))
	if got := h.Run("sh", "-c", "systemctl is-enabled reld; systemctl is-active reld").Stdout; got != "disabled\ninactive\n" {
		t.Errorf("after the upgrade reld.service is %q", got)
	}
}

func requirePrograms(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			testhost.Unavailable(t, program+" is not installed")
		}
	}
}

// runInCheckout runs a program on the real machine.
func runInCheckout(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = testhost.Checkout(t)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestPackageContents(t *testing.T) {
	t.Parallel()
	requirePrograms(t, "dpkg-deb", "lintian", "zsh")
	version := strings.TrimSpace(runInCheckout(t, "packaging/version"))
	for architecture, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		t.Run(architecture, func(t *testing.T) {
			deb, root := filepath.Join(t.TempDir(), "rel.deb"), t.TempDir()
			runInCheckout(t, "packaging/build-deb", version, architecture, "gzip", deb)
			runInCheckout(t, "lintian", "--allow-root", "--fail-on", "error,warning", deb)
			if got := runInCheckout(t, "dpkg-deb", "--field", deb, "Architecture"); got != architecture+"\n" {
				t.Errorf("the package is for %s", got)
			}
			runInCheckout(t, "dpkg-deb", "--extract", deb, root)
			usr := filepath.Join(root, "usr")

			for program, section := range map[string]string{"reld": "8", "relctl": "1", "art": "1"} {
				checkStaticBinary(t, filepath.Join(usr, "bin", program), machine)
				runInCheckout(t, "zgrep", "-q", "^.SH", filepath.Join(usr, "share/man/man"+section, program+"."+section+".gz"))
				runInCheckout(t, "bash", "-ec", `. "$0"; complete -p "$1"`, filepath.Join(usr, "share/bash-completion/completions", program), program)
				runInCheckout(t, "zsh", "-n", filepath.Join(usr, "share/zsh/vendor-completions/_"+program))
				runInCheckout(t, "grep", "-q", "complete -c "+program, filepath.Join(usr, "share/fish/vendor_completions.d", program+".fish"))
			}
			runInCheckout(t, "zgrep", "-q", "nats-server", filepath.Join(usr, "share/doc/rel/third-party-notices.gz"))
			files := []string{"include/rel.h", "share/man/man5/ariel.5.gz", "share/doc/rel/docs/install.md", "share/doc/rel/examples/paging/paging.ariel"}
			for _, file := range files {
				if _, err := os.Stat(filepath.Join(usr, file)); err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func checkStaticBinary(t *testing.T, path string, machine elf.Machine) {
	t.Helper()
	binary, err := elf.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer binary.Close()
	if dynamic := binary.Section(".interp") != nil; dynamic || binary.Machine != machine {
		t.Errorf("%s is for %v (dynamic: %v), want a static binary for %v", path, binary.Machine, dynamic, machine)
	}
}

// reld's page and completions are written by hand, so they could fall behind.
func TestEveryAgentOptionIsDocumented(t *testing.T) {
	t.Parallel()
	help := runInCheckout(t, "go", "run", "./cmd/reld", "--help")
	options := regexp.MustCompile(`(?m)^\s+--?([a-z][a-z-]+)`).FindAllStringSubmatch(help, -1)
	if len(options) == 0 {
		t.Fatalf("found no option in:\n%s", help)
	}
	for _, file := range []string{"man/reld.8", "completions/reld.bash", "completions/reld.zsh", "completions/reld.fish"} {
		text, err := os.ReadFile(filepath.Join("../packaging", file))
		if err != nil {
			t.Fatal(err)
		}
		plain := strings.NewReplacer(`\-`, "-", " -l ", " --").Replace(string(text))
		for _, option := range options {
			if !strings.Contains(plain, "--"+option[1]) {
				t.Errorf("packaging/%s lacks --%s", file, option[1])
			}
		}
	}
}

// The host has no Go, as after `make build` by one user and `sudo make install`.
func TestMakeInstall(t *testing.T) {
	t.Parallel()
	h := testhost.NewLab(t).Boot("alpha")
	makeProgram, err := exec.LookPath("make")
	if err != nil {
		t.Fatal(err)
	}
	h.CopyIn(makeProgram, "/usr/bin/make")
	archive, built := filepath.Join(t.TempDir(), "checkout.tar"), t.TempDir()
	runInCheckout(t, "packaging/build", "1.2.3", built+"/bin")
	runInCheckout(t, "tar", "--create", "--file", archive, "--exclude=./.*", "--exclude=./bin", "--exclude=./dist", ".", "-C", built, "bin")
	h.CopyIn(archive, "/tmp/checkout.tar")

	h.Sh(`mkdir /src; tar -xf /tmp/checkout.tar -C /src; make -C /src install
		mv /src /elsewhere; systemctl enable --now reld; getent group rel`)
	before := startPackagePolicy(t, h)
	if got := h.Sh("readlink /proc/$(systemctl show --value -p MainPID reld)/exe"); got != "/usr/local/bin/reld" {
		t.Errorf("the agent is %s", got)
	}

	h.MustRun("make", "-C", "/elsewhere", "uninstall")
	checkTasksGivenBack(t, h, before["web"])
	if left := h.Sh("find /usr/local -type f"); left != "" {
		t.Errorf("uninstalling left:\n%s", left)
	}
}
