package systemd

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
	"rel/internal/units/host"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/kernel"
)

var taskNetwork = netip.MustParsePrefix("10.91.0.2/30")

func TestConfinement(t *testing.T) {
	inside(t, map[string]func(*rig){
		"Gate":            gate,
		"OwnAddressRules": ownAddressRules,
		"LeakyIsolation":  leakyIsolation,
		"CommandStaysCut": commandStaysCut,
		"SystemdStalls":   systemdStalls,
		"GuardFails":      guardFails,
		"AddressLapses":   addressLapses,
	})
}

func gate(r *rig) {
	spec := r.service("gated", sleeps)
	task := r.attach(spec)
	byHand := func(want string) {
		r.Helper()
		r.want("systemctl restart gated; systemctl is-active gated || true", want)
	}
	reloaded := r.lastReload()
	must(r, task.Hold(r.ctx(), true))
	byHand("inactive")
	instance := r.start(task)
	byHand("inactive")
	r.wantEnd(task, instance.ID, units.StoppedOutside)
	must(r, task.Hold(r.ctx(), false))
	byHand("active")

	instance = r.ready(task)
	spec.Exclusive = true
	must(r, r.Close())
	r.open()
	task = r.attach(spec)
	if r.ready(task) != instance {
		r.Fatalf("an exclusive unit that was running shows as %+v", task.Status())
	}
	byHand("inactive")
	must(r, r.Lease().Extend(r.ctx(), units.Forever))
	byHand("inactive")
	r.start(task)
	if r.lastReload() != reloaded {
		r.Error("the gate cost a reload")
	}
}

func answers(port int) string {
	return fmt.Sprintf("ExecStart=socat TCP-LISTEN:%d,fork,reuseaddr EXEC:'echo hello'", port)
}

func hears(port int) string {
	return fmt.Sprintf("socat -u TCP:127.0.0.1:%d,connect-timeout=0.3 - | grep hello", port)
}

func ownAddressRules(r *rig) {
	task := r.attach(r.service("picky", answers(7001), "IPAddressAllow=127.0.0.0/8", "IPAddressDeny=10.0.0.0/8"))
	instance := r.start(task)
	r.waitFor(hears(7001))
	must(r, task.Isolate(r.ctx(), true))
	r.sh("! " + hears(7001))
	must(r, task.Isolate(r.ctx(), false))
	r.waitFor(hears(7001))
	r.wantProperty("picky", "IPAddressAllow", "127.0.0.0/8")
	r.wantProperty("picky", "IPAddressDeny", "10.0.0.0/8")
	r.wantProperty("picky", "MainPID", fmt.Sprint(instance.PID))
}

func commandStaysCut(r *rig) {
	task := r.attach(units.Spec{Name: "cut", Command: []string{"socat", "TCP-LISTEN:7003,fork,reuseaddr", "EXEC:echo hello"}})
	r.start(task)
	r.waitFor(hears(7003))
	must(r, task.Isolate(r.ctx(), true))
	r.sh("systemctl daemon-reload; ! " + hears(7003))
	must(r, task.Isolate(r.ctx(), false))
	r.sh("systemctl daemon-reload")
	r.waitFor(hears(7003))
}

func leakyIsolation(r *rig) {
	r.write("leaky.slice", "[Slice]\nIPAddressAllow=any\n")
	r.write("activated.socket", "[Socket]\nListenStream=127.0.0.1:7002\n")
	for text, spec := range map[string]units.Spec{
		"IPAddressAllow of leaky.slice": r.service("sliced", sleeps, "Slice=leaky.slice"),
		"activated.socket listens":      r.service("activated", sleeps, "[Unit]", "Requires=activated.socket"),
	} {
		task := r.attach(spec)
		r.start(task)
		r.wantError(task.Isolate(r.ctx(), true), text)
	}
	// This is all that shows when systemd cannot load its filter.
	if filtered, err := cgroup.Group("/sys/fs/cgroup/init.scope").Filtered(); filtered || err != nil {
		r.Errorf("an unfiltered cgroup counts as filtered: %v, error %v", filtered, err)
	}
}

func guardFails(r *rig) {
	const guards = "systemctl list-units --plain --no-legend --state=running 'rel-guard-*' | cut -d' ' -f1"
	spec := r.service("db-1", `ExecStart=sh -c 'trap "" TERM; exec sleep 600'`, "ExecStop=sleep 600", "TimeoutStopSec=1h", "Slice=a-b.slice")
	spec.Exclusive = true
	for _, fault := range []string{"kill -s KILL", "freeze", "stop"} {
		task := r.attach(spec)
		must(r, r.Lease().Extend(r.ctx(), kernel.SinceBoot()+time.Hour))
		instance := r.start(task)
		must(r, r.Close())
		r.sh("systemctl " + fault + " $(" + guards + ")")
		r.waitFor(fmt.Sprint("! kill -0 ", instance.PID))
		r.waitFor("test -z \"$(systemctl list-units --all --no-legend 'rel-guard-*')\"")
		r.open()
		r.wantEnd(r.attach(spec), instance.ID, units.LeaseLapsed)
	}
	must(r, r.Lease().Extend(r.ctx(), kernel.SinceBoot()+time.Hour))
	instance := r.start(r.attach(spec))
	r.sh("systemctl daemon-reexec; test -n \"$(" + guards + ")\"")
	must(r, r.Lease().Extend(r.ctx(), units.Forever))
	r.waitFor("test -z \"$(systemctl list-units --all --no-legend 'rel-guard-*')\"")
	must(r, syscall.Kill(instance.PID, 0))
}

// A generator holds up a reload, during which systemd does nothing else.
func systemdStalls(r *rig) {
	spec := units.Spec{Name: "db", Command: []string{"sleep", "600"}, Exclusive: true}
	extend := func(by time.Duration) { must(r, r.Lease().Extend(r.ctx(), kernel.SinceBoot()+by)) }
	task := r.attach(spec)
	extend(time.Hour)
	instance := r.start(task)
	const generator = "/run/systemd/system-generators/stall"
	_, err := writeFile(generator, []byte("#!/bin/sh\nwhile test -e /run/stall; do sleep 0.05; done\n"), 0o755, false)
	must(r, err)
	defer r.sh("rm -f /run/stall " + generator)
	stall := func(period time.Duration) {
		r.sh("touch /run/stall; systemctl daemon-reload >/dev/null 2>&1 &")
		r.waitFor("pgrep -x stall")
		for end := time.Now().Add(period); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			extend(2 * time.Second)
		}
	}

	stall(guard.Silence + time.Second/2)
	extend(time.Hour)
	r.sh("rm /run/stall; systemctl show -p Version")
	testhost.Consistently(r, time.Second/2, "a guard that was on time is spared", func() error { return syscall.Kill(instance.PID, 0) })

	stall(time.Second / 2)
	extend(100 * time.Millisecond)
	must(r, r.Close())
	r.waitFor(fmt.Sprintf("grep 'State:.Z' /proc/%d/status", instance.PID))
	r.sh("rm /run/stall")
	must(r, ReleaseAll(r.ctx(), r.config))
}

func addressLapses(r *rig) {
	addresses := []netip.Prefix{netip.MustParsePrefix(testhost.SpareIP + "/24"), netip.MustParsePrefix(testhost.SpareIP6 + "/64")}
	must(r, r.Lease().Extend(r.ctx(), kernel.SinceBoot()+time.Hour))
	must(r, errors.Join(r.Lease().Cover(addresses), host.HoldAddress(addresses[0], 0), host.HoldAddress(addresses[1], 0)))
	const count = "ip -o addr | grep -c '[.:]200/' || true"
	r.want(count, "2")
	must(r, errors.Join(r.Lease().Extend(r.ctx(), kernel.SinceBoot()+200*time.Millisecond), r.Close()))
	r.waitFor("test $(" + count + ") = 0")
	must(r, ReleaseAll(r.ctx(), r.config))
	r.waitFor("! pgrep -f -- '--lease-guar[d]'")
}

// confineRole has the test binary play an agent that confines some units and exits.
const confineRole = "confine"

func confine() error {
	ctx := context.Background()
	driver, err := Open(ctx, Config{StateDir: "/var/lib/rel", RuntimeDir: "/run/rel"})
	if err != nil {
		return err
	}
	for _, name := range os.Args[2:] {
		task, err := driver.Attach(ctx, units.Spec{Name: name, Unit: name, Exclusive: name == "exclusive", User: "nobody", Env: []string{"A=b"}})
		if err == nil && os.Getenv("FIRST") != "" {
			err = errors.Join(task.Hold(ctx, name == "held"), task.Isolate(ctx, name == "isolated"))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func TestConfinementSurvivesReboot(t *testing.T) {
	t.Parallel()
	h := testhost.NewLab(t).Boot("alpha")
	program, err := os.Executable()
	must(t, err)
	h.CopyIn(program, "/opt/agent")
	const names = " free held exclusive isolated"
	h.Sh(`for name in` + names + `; do
		printf '[Service]\nType=exec\nExecStart=sleep 600\n[Install]\nWantedBy=multi-user.target\n' >/etc/systemd/system/$name.service
	done; systemctl enable --now` + names + "; FIRST=1 /opt/agent " + confineRole + names)
	h.Reboot()
	// A new agent that is told nothing keeps things as they are.
	for _, step := range []string{"true", "/opt/agent " + confineRole + names + "; systemctl start" + names} {
		if got := h.Sh(step + "; echo $(systemctl is-active" + names + ")"); got != "active inactive inactive inactive" {
			t.Fatalf("after %q,%s are %s", step, names, got)
		}
	}
	h.Sh(fmt.Sprintf("grep -qzx A=b /proc/%[1]d/environ; test $(stat -c %%U /proc/%[1]d) = nobody", h.MainPID("free")))
}
