package conformance

import (
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units"
)

func clock(id int32) time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(id, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

func (t *task) heartbeat() time.Duration {
	t.f.Helper()
	last, err := t.LastHeartbeat(t.f.ctx())
	t.f.must(err)
	return last
}

func (f *fixture) startNotifier(name string) (*task, remote) {
	f.Helper()
	spec := f.workerSpec(name)
	spec.Notify, spec.Watchdog = true, 50*time.Millisecond
	t := f.attach(spec)
	t.start()
	return t, f.connect(spec)
}

func notifyMessages(f *fixture) {
	t, w := f.startNotifier("a")
	if period := ask[string](w, "Getenv", "WATCHDOG_USEC"); period != "50000" {
		f.Errorf("WATCHDOG_USEC is %q", period)
	}
	w.notify("nonsense\nREADY=0\n=\nMAINPID=x")
	w.notify("STATUS=100% = $warming up")
	if t.awaitText("100% = $warming up").Ready || t.heartbeat() != 0 {
		f.Fatal("it is ready, or has a heartbeat, before saying so")
	}
	w.notify("READY=1\nSTATUS=serving\n")
	t.awaitText("serving")
	instance := t.awaitReady()

	for range 2 {
		before := clock(unix.CLOCK_MONOTONIC).Truncate(time.Microsecond)
		w.notify("WATCHDOG=1")
		f.eventually("the heartbeat shows", func() bool { return t.heartbeat() >= before })
	}
	if t.heartbeat() > clock(unix.CLOCK_MONOTONIC) {
		f.Error("the heartbeat is in the future")
	}
	f.never("the driver punishes missed heartbeats by itself", func() bool { return !alive(instance.PID) })

	// systemd may end the worker before it can answer.
	w.client.Go("worker.Notify", Notification{Text: "WATCHDOG=trigger"}, new(Nothing), nil)
	t.await("the trigger shows", func(s units.Status) bool {
		ending, _ := endingOf(s, instance.ID)
		return s.Current.Triggers == 1 || ending.Reason == units.WatchdogKilled
	})
	f.must(t.Kill(f.ctx()))
	if next := t.start(); next.Ready || next.Text != "" || next.Triggers != 0 || t.heartbeat() != 0 {
		f.Errorf("the successor inherited state: %+v, heartbeat %v", next, t.heartbeat())
	}
}

// systemd-notify fails unless the receiver closes its BARRIER=1 descriptor.
func systemdNotify(f *fixture) {
	if _, err := exec.LookPath("systemd-notify"); err != nil {
		f.Skip("systemd-notify is not installed")
	}
	spec := f.shell("a", `systemd-notify --ready --status=up && systemd-notify WATCHDOG=1; echo $? >result; exec sleep 600`)
	spec.Notify, spec.Watchdog = true, time.Minute
	t := f.attach(spec)
	t.start()
	t.awaitReady()
	t.awaitText("up")
	if result := f.line("result"); result != "0" || t.heartbeat() == 0 {
		f.Errorf("systemd-notify exited with %s; heartbeat %v", result, t.heartbeat())
	}
}

func mainPID(f *fixture) {
	if _, err := exec.LookPath("systemd-notify"); err != nil {
		f.Skip("systemd-notify is not installed")
	}
	spec := f.shell("a", `echo $$ >parent; sleep 600 & echo $! >child; systemd-notify --ready MAINPID=$!`)
	spec.Notify = true
	t := f.attach(spec)
	want := units.Instance{ID: t.startWith(units.StartOptions{}), PID: f.pidIn("child")}
	f.waitGone(f.pidIn("parent"))
	t.await("the child is the main process", func(s units.Status) bool { return s.Current.PID == want.PID })
	t = f.reopen(t)
	t.wantCurrent(want)
	f.must(syscall.Kill(want.PID, syscall.SIGKILL))
	t.awaitEnd(want.ID, units.Signalled, units.Vanished)
}

func nobodySpeaksForAnother(f *fixture) {
	a, aWorker := f.startNotifier("a")
	_, bWorker := f.startNotifier("b")
	socket := ask[string](aWorker, "Getenv", "NOTIFY_SOCKET")
	forged := Notification{Text: "READY=1\nWATCHDOG=1", Socket: socket}
	ask[Nothing](bWorker, "Notify", forged)
	ask[Nothing](f.localWorker(), "Notify", forged)
	aWorker.notify("STATUS=own")
	if a.awaitText("own").Ready || a.heartbeat() != 0 {
		f.Fatal("another process spoke for the task")
	}
}

func floodStarvesNobody(f *fixture) {
	loud, loudWorker := f.startNotifier("loud")
	ask[Nothing](loudWorker, "Notify", Notification{Text: "STATUS=", Flood: true})
	loud.await("the flood arrives", func(s units.Status) bool { return s.Current.Text != "" })
	t, w := f.startNotifier("quiet")
	w.notify("READY=1")
	t.awaitReady()
	f.must(loud.Stop(f.ctx()))
}
