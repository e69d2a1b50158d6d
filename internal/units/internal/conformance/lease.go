package conformance

import (
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units"
)

const (
	renewal = 50 * time.Millisecond
	// shortLease is long enough that a loaded machine renews it in time.
	shortLease = 1500 * time.Millisecond
)

func bootTime() time.Duration { return clock(unix.CLOCK_BOOTTIME) }

func (f *fixture) exclusive(name string) units.Spec {
	spec := f.shell(name, `trap "" TERM; sleep 600 & echo $! >`+name+`; exec sleep 600`)
	spec.Exclusive = true
	return spec
}

func (f *fixture) extend(until time.Duration) {
	f.Helper()
	f.must(f.driver.Lease().Extend(f.ctx(), until))
}

func (f *fixture) wantHeld(want time.Duration) {
	f.Helper()
	if got := f.driver.Lease().Held(); got != want {
		f.Fatalf("the lease is held until %v, want %v", got, want)
	}
}

func (t *task) wantNoLease() {
	t.f.Helper()
	t.f.wantHeld(0)
	if _, err := t.Start(t.f.ctx(), units.StartOptions{}); !errors.Is(err, units.ErrNoLease) {
		t.f.Fatalf("without the lease, Start gave %v", err)
	}
}

func leaseGatesStart(f *fixture) {
	t := f.attach(f.exclusive("a"))
	t.wantNoLease()
	f.extend(bootTime() - time.Millisecond)
	t.wantNoLease()
	f.extend(units.Forever)
	f.wantHeld(units.Forever)
	instance := t.start()
	f.must(syscall.Kill(instance.PID, syscall.SIGKILL))
	t.awaitEnd(instance.ID, units.Signalled)
}

func leaseLapses(f *fixture) {
	plain := f.attach(f.sleeper("plain"))
	bystander := plain.start()
	f.extend(units.Forever)
	a, frozen := f.attach(f.exclusive("a")), f.attach(f.exclusive("frozen"))
	first, second := a.start(), frozen.start()
	children := []int{f.pidIn("a"), f.pidIn("frozen")}
	f.must(frozen.Freeze(f.ctx(), true))

	deadline := bootTime() + quiet
	f.extend(deadline)
	a.awaitEnd(first.ID, units.LeaseLapsed)
	if early := deadline - bootTime(); early > 0 {
		f.Errorf("it was killed %v early", early)
	}
	frozen.awaitEnd(second.ID, units.LeaseLapsed)
	for _, child := range children {
		f.waitGone(child)
	}
	a.wantNoLease()
	plain.wantCurrent(bystander)

	f.extend(bootTime() + time.Hour)
	first = a.start()
	f.must(syscall.Kill(first.PID, syscall.SIGKILL))
	a.awaitEnd(first.ID, units.Signalled)
	first = a.start()
	f.extend(0)
	a.awaitEnd(first.ID, units.LeaseLapsed)
}

func leaseIsRenewed(f *fixture) {
	t := f.attach(f.exclusive("a"))
	f.extend(bootTime() + time.Hour)
	instance := t.start()
	for end := bootTime() + shortLease + quiet; bootTime() < end; time.Sleep(renewal) {
		f.extend(bootTime() + shortLease)
	}
	t.wantCurrent(instance)
}

func leaseOutlivesRestart(f *fixture) {
	t := f.attach(f.exclusive("a"))
	var instance units.Instance
	for _, until := range []time.Duration{units.Forever, bootTime() + time.Hour} {
		f.extend(until)
		instance = t.start()
		t = f.reopen(t)
		f.wantHeld(until)
		t.wantCurrent(instance)
	}
	f.extend(bootTime())
	t.awaitEnd(instance.ID, units.LeaseLapsed)
}

func leaseLapsesWithoutAgent(f *fixture) {
	for name, signal := range map[string]syscall.Signal{"dead": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		spec := f.exclusive(name)
		agent := f.handOver(orders{Spec: spec, Lease: shortLease})
		child := f.pidIn(name)
		f.must(agent.Process.Signal(signal))
		f.waitGone(agent.started.PID)
		f.waitGone(child)
		agent.kill()

		f.open()
		t := f.attach(spec)
		t.awaitEnd(agent.started.ID, units.LeaseLapsed)
		t.wantNoLease()
	}
}
