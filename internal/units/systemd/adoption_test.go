package systemd

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
	"rel/internal/units"
)

func TestAdoption(t *testing.T) {
	inside(t, map[string]func(*rig){
		"Nginx":                 nginx,
		"NotifyingDaemon":       notifyingDaemon,
		"MissingMaskedBroken":   missingMaskedBroken,
		"Alias":                 alias,
		"OwnWaysOfStopping":     ownWaysOfStopping,
		"NoMainProcess":         noMainProcess,
		"SystemdGoesAway":       systemdGoesAway,
		"ReloadsAreShared":      reloadsAreShared,
		"FullSystemDisk":        fullSystemDisk,
		"CommandSurvivesReload": commandSurvivesReload,
		"ReleaseAll":            releaseAll,
	})
}

func nginx(r *rig) {
	const serves = "curl -sf -o /dev/null http://127.0.0.1/"
	r.write("nginx.service.d/own.conf", "[Unit]\nStartLimitBurst=1\n[Service]\nRestart=always\n")
	r.sh("systemctl daemon-reload; systemctl start nginx")
	pid, spec := r.mainPID("nginx"), units.Spec{Name: "web", Unit: "nginx.service"}
	web := r.attach(spec)
	if current := web.Status().Current; current.PID != pid || !current.Ready {
		r.Fatalf("process %d was adopted as %+v", pid, current)
	}
	r.wantProperty("nginx", "Restart", "no")

	reloaded := r.lastReload()
	for range 3 {
		r.waitFor(serves)
		workers := r.sh(fmt.Sprint("pgrep -d, -P ", web.Status().Current.PID))
		r.crash(web)
		r.start(web)
		r.want("ps -o pid= -p "+workers+" || true", "")
	}
	first := web.Status().Current
	r.sh("systemctl reload nginx; " + serves)
	must(r, r.Close())
	r.open()
	web = r.attach(spec)
	if web.Status().Current != first || r.lastReload() != reloaded {
		r.Fatalf("%+v became %+v, or systemd had to reload", first, web.Status())
	}

	r.sh("systemctl restart nginx")
	r.wantEnd(web, first.ID, units.StoppedOutside)
	second := r.ready(web)
	r.sh("systemctl stop nginx")
	r.wantEnd(web, second.ID, units.StoppedOutside)

	r.sh("echo nonsense >/etc/nginx/conf.d/bad.conf")
	id, err := web.Start(r.ctx(), units.StartOptions{})
	must(r, err)
	if ending := r.wantEnd(web, id, units.Exited); ending.Code != 1 {
		r.Fatalf("a failed configuration test ended as %+v", ending)
	}
	r.sh("rm /etc/nginx/conf.d/bad.conf")
	third := r.start(web)
	must(r, syscall.Kill(third.PID, syscall.SIGTERM))
	r.wantEnd(web, third.ID, units.Exited)

	r.start(web)
	must(r, r.Close())
	must(r, syscall.Kill(r.mainPID("nginx"), syscall.SIGABRT))
	r.waitFor("systemctl is-failed nginx")
	r.open()
	web = r.attach(spec)
	if ended := web.Status().Ended; ended[len(ended)-1].Signal != syscall.SIGABRT {
		r.Fatalf("a crash with no agent shows as %+v", ended)
	}

	last := r.start(web)
	must(r, web.Release(r.ctx()))
	r.wantProperty("nginx", "Restart", "always")
	r.wantProperty("nginx", "MainPID", fmt.Sprint(last.PID))
	r.want("ls /etc/systemd/system/nginx.service.d", "own.conf")
}

func notifyingDaemon(r *rig) {
	unit := r.sh("basename /lib/systemd/system/php*-fpm.service")
	program := r.sh("ls /usr/sbin/php-fpm*")
	for _, spec := range []units.Spec{{Unit: unit}, {Command: []string{program, "--nodaemonize"}}} {
		// php-fpm ignores a period of two seconds or less.
		spec.Name, spec.Notify, spec.Watchdog = "php", true, 2100*time.Millisecond
		php := r.attach(spec)
		instance := r.start(php)
		r.await(php, func(s units.Status) bool { return s.Current.Text != "" })
		var beats []time.Duration
		testhost.Eventually(r, "two heartbeats", func() error {
			beat, err := php.LastHeartbeat(r.ctx())
			if beat != 0 && (len(beats) == 0 || beat > beats[0]) {
				beats = append(beats, beat)
			}
			if len(beats) < 2 {
				return errors.Join(err, fmt.Errorf("only %v", beats))
			}
			return nil
		})
		must(r, php.Stop(r.ctx()))
		r.wantEnd(php, instance.ID, units.Requested)
	}
}

func missingMaskedBroken(r *rig) {
	task := r.attach(units.Spec{Name: "late", Unit: "late", Notify: true})
	r.wantRefusal(task, "late.service not found; install it")
	r.service("late", "Type=simple")
	r.wantRefusal(task, "bad unit file setting")
	r.service("late", "ExecStart=sh -c 'systemd-notify --ready; exec sleep 600'")
	r.start(task)
	r.wantProperty("late", "Type", "notify")
	r.crash(task)
	r.sh("mv /etc/systemd/system/late.service /lib/systemd/system; systemctl mask late")
	r.wantRefusal(task, "systemctl unmask")
	r.write("late.service.d/when.conf", "[Unit]\nConditionPathExists=/run/late\n")
	r.sh("systemctl unmask late")
	r.wantRefusal(task, "Condition")
	r.sh("touch /run/late")
	r.start(task)
}

func alias(r *rig) {
	r.service("real@", sleeps, "Restart=always")
	r.sh("ln -s real@.service /etc/systemd/system/other@.service")
	task := r.attach(units.Spec{Name: "a", Unit: "other@1"})
	if owner, _ := r.Owner(r.start(task).PID); owner != "a" {
		r.Errorf("its process belongs to %q", owner)
	}
	r.wantProperty("real@1", "Restart", "no")
	r.crash(task)
	_, err := r.Attach(r.ctx(), units.Spec{Name: "b", Unit: "real@1"})
	r.wantError(err, "already belongs to task a")
}

func ownWaysOfStopping(r *rig) {
	const deafChild = `ExecStart=sh -c 'trap "" TERM; sleep 600 & echo $$! >/run/%N.child; exec sleep 600'`
	tidy := r.attach(r.service("tidy", deafChild, "TimeoutStopSec=1h", "ExecStopPost=sh -c 'sleep 0.1; touch /run/tidied'"))
	r.start(tidy)
	r.waitFor("cp /run/tidy.child /run/tidy.first; test -s /run/tidy.first")
	r.crash(tidy)
	r.start(tidy)
	r.sh("test -e /run/tidied; ! kill -0 $(cat /run/tidy.first)")

	sparing := r.attach(r.service("sparing", deafChild, "KillMode=process"))
	r.start(sparing)
	r.waitFor("cp /run/sparing.child /run/sparing.first; test -s /run/sparing.first")
	must(r, sparing.Kill(r.ctx()))
	r.start(sparing)
	r.sh("kill -9 $(cat /run/sparing.first)")

	// Nobody is there to thaw a warm spare at shutdown.
	spare := r.attach(r.service("spare", `ExecStart=sh -c 'trap exit TERM; touch /run/spare; while sleep 0.1; do :; done'`, "TimeoutStopSec=1h"))
	r.start(spare)
	r.waitFor("test -e /run/spare")
	must(r, spare.Freeze(r.ctx(), true))
	must(r, r.Close())
	r.sh("timeout 30 systemctl stop spare")
}

func noMainProcess(r *rig) {
	spec := r.service("wrapper", "Type=oneshot", "RemainAfterExit=yes", "ExecStart=true")
	spec.MemoryBytes, spec.CPUPercent, spec.Notify = 1<<30, 50, true
	task := r.attach(spec)
	instance := r.start(task)
	r.wantProperty("wrapper", "MemoryMax", "1073741824")
	r.wantProperty("wrapper", "CPUQuotaPerSecUSec", "500ms")
	warnings := strings.Join(task.Warnings(), "\n")
	controllers, _ := os.ReadFile("/sys/fs/cgroup/cgroup.controllers")
	if !strings.Contains(warnings, "no main process") || !strings.Contains(warnings, "NOTIFY has no effect") ||
		strings.Contains(warnings, "MEMORY") == strings.Contains(string(controllers), "memory") {
		r.Errorf("with controllers %q, the warnings are %q", controllers, warnings)
	}
	r.sh("systemctl restart wrapper")
	r.wantEnd(task, instance.ID, units.StoppedOutside)
	instance = r.ready(task)
	r.sh("systemctl stop wrapper")
	r.wantEnd(task, instance.ID, units.StoppedOutside)
	spec.Exclusive = true
	must(r, task.Update(r.ctx(), spec))
	r.wantRefusal(task, "no process of its own")
}

func systemdGoesAway(r *rig) {
	task := r.attach(units.Spec{Name: "steady", Command: []string{"sleep", "600"}})
	for _, upset := range []string{"systemctl restart dbus", "systemctl daemon-reexec"} {
		instance := r.start(task)
		r.sh(upset)
		if now := r.start(task); now != instance {
			r.Fatalf("%s turned %+v into %+v", upset, instance, now)
		}
		r.crash(task)
	}
	// The crash and the restart both fall while systemd is being replaced.
	r.start(task)
	must(r, syscall.Kill(1, syscall.SIGTERM))
	r.crash(task)
	must(r, syscall.Kill(1, syscall.SIGTERM))
	r.start(task)
	must(r, task.Stop(r.ctx()))
}

func reloadsAreShared(r *rig) {
	const count = 60
	reloads := func() int {
		r.sh("journalctl --sync")
		return strings.Count(r.sh("journalctl -q -o cat _PID=1"), "Reloading.")
	}
	r.service("many@", sleeps)
	before, ctx := reloads(), r.ctx()
	var attaching sync.WaitGroup
	for i := range count {
		attaching.Go(func() {
			if _, err := r.Attach(ctx, units.Spec{Name: fmt.Sprint(i), Unit: fmt.Sprint("many@", i)}); err != nil {
				r.Error(err)
			}
		})
	}
	attaching.Wait()
	if n := reloads() - before; n < 1 || n > count/4 {
		r.Errorf("%d units took %d reloads", count, n)
	}
	must(r, errors.Join(r.Close(), ReleaseAll(ctx, r.config)))
}

func fullSystemDisk(r *rig) {
	const dir = "/etc/systemd/system/cramped.service.d"
	spec := r.service("cramped", sleeps, "Restart=always")
	r.sh("mkdir " + dir + "; mount -t tmpfs -o size=4k tmpfs " + dir + "; echo >" + dir + "/filler")
	task := r.attach(spec)
	r.wantProperty("cramped", "Restart", "no")
	r.start(task)
	r.crash(task)
	r.start(task)
	if warnings := task.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "no space left") {
		r.Fatalf("the warnings are %q", warnings)
	}
	r.sh("rm " + dir + "/filler")
	r.crash(task)
	r.start(task)
	r.wantProperty("cramped", "DropInPaths", dir+"/zz-rel.conf")
	if warnings := task.Warnings(); len(warnings) != 0 {
		r.Fatalf("the warnings are still %q", warnings)
	}
}

// systemd writes a transient unit to a file, and reads it back at each reload.
func commandSurvivesReload(r *rig) {
	words := []string{"%n", "$HOME", "${HOME}", ";", `a "b" \n`, "é`", "two\nlines", ""}
	dir := "/run/50%n $x"
	must(r, os.Mkdir(dir, 0o755))
	script := `printf '%s|' "$@" >seen; exec sleep 600`
	task := r.attach(units.Spec{Name: "words", Directory: dir, Command: append([]string{"/bin/sh", "-c", script, "sh"}, words...)})
	for range 2 {
		r.start(task)
		r.waitFor("test -s '" + dir + "/seen'")
		r.want("cat '"+dir+"/seen'; rm '"+dir+"/seen'; systemctl daemon-reload", strings.Join(words, "|")+"|")
		r.crash(task)
	}
}

func releaseAll(r *rig) {
	kept, stray := r.attach(r.service("kept", sleeps, "Restart=always")), r.attach(r.service("stray", sleeps))
	spec := units.Spec{Name: "command", Command: []string{"sleep", "600"}, Network: taskNetwork}
	keptPID, commandPID := r.start(kept).PID, r.start(r.attach(spec)).PID
	must(r, errors.Join(kept.Hold(r.ctx(), true), kept.Isolate(r.ctx(), true), kept.Freeze(r.ctx(), true), stray.Hold(r.ctx(), true), r.Close()))
	r.sh(fmt.Sprintf("rm -r '%s/services/stray' %s/units/stray.json", r.config.RuntimeDir, r.config.StateDir))

	must(r, ReleaseAll(r.ctx(), r.config))
	if r.mainPID("kept") != keptPID || exists(commandPID) {
		r.Error("the unit was stopped, or the command was not")
	}
	r.wantProperty("kept", "Restart", "always")
	r.wantProperty("kept", "IPAddressDeny", "")
	r.want("cat /sys/fs/cgroup/system.slice/kept.service/cgroup.freeze", "0")
	r.want("systemctl start stray; systemctl is-active stray", "active")
	r.want(fmt.Sprintf("find '%s/services' %s/units -mindepth 1; find /etc/systemd -name kept.service.d -o -name stray.service.d; ip -o addr show to %s",
		r.config.RuntimeDir, r.config.StateDir, taskNetwork.Masked()), "")
}
