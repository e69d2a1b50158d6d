package conformance

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"syscall"
	"testing"

	"rel/internal/units"
)

func startAndStop(f *fixture) {
	t := f.attach(f.sleeper("a"))
	if status := t.Status(); status.Current.ID != "" || len(status.Ended) != 0 {
		f.Fatalf("a new task has status %+v", status)
	}
	f.must(t.Stop(f.ctx()))
	f.must(t.Kill(f.ctx()))
	f.must(t.Freeze(f.ctx(), false))

	first := t.start()
	t.awaitReady()
	t.start()
	t.wantCurrent(first)

	f.must(t.Stop(f.ctx()))
	f.wantGone(first.PID)
	if status := t.Status(); status.Current.ID != "" {
		f.Fatalf("after Stop, status is %+v", status)
	}
	t.awaitEnd(first.ID, units.Requested)
	f.must(t.Stop(f.ctx()))

	second := t.start()
	if second.ID == first.ID {
		f.Fatal("two instances have one ID")
	}
	f.must(t.Kill(f.ctx()))
	f.wantGone(second.PID)
	t.awaitEnd(second.ID, units.Requested)
	if ended := t.Status().Ended; len(ended) != 2 {
		f.Fatalf("two instances ran, but Ended is %+v", ended)
	}
}

func endings(f *fixture) {
	for _, code := range []int{0, 3} {
		t := f.attach(f.shell(fmt.Sprint("exit", code), fmt.Sprint("exit ", code)))
		if ending := t.awaitEnd(t.startWith(units.StartOptions{}), units.Exited); ending.Code != code {
			f.Errorf("exit %d ended as %+v", code, ending)
		}
	}
	t := f.attach(f.sleeper("signalled"))
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGUSR1} {
		instance := t.start()
		f.must(syscall.Kill(instance.PID, signal))
		if ending := t.awaitEnd(instance.ID, units.Signalled); ending.Signal != signal || ending.PID != instance.PID {
			f.Errorf("%v to process %d ended as %+v", signal, instance.PID, ending)
		}
	}
}

func endedIsBounded(f *fixture) {
	t := f.attach(f.shell("a", "exit 1"))
	ids := make([]units.InstanceID, units.MaxEnded+3)
	for i := range ids {
		ids[i] = t.startWith(units.StartOptions{})
		t.awaitEnd(ids[i], units.Exited)
	}
	ended := t.Status().Ended
	if len(ended) != units.MaxEnded {
		f.Fatalf("Ended has %d entries", len(ended))
	}
	for i, ending := range ended {
		if ending.ID != ids[i+3] {
			f.Fatalf("Ended is %+v, want the last of %v", ended, ids)
		}
	}
}

const deafScript = `trap "" TERM; echo $$ >deaf; exec sleep 600`

func gracePeriod(f *fixture) {
	polite := f.attach(f.shell("polite", `trap 'echo tidied >polite; exit 5' TERM; echo >up; while :; do sleep 0.05; done`))
	instance := polite.start()
	f.line("up")
	f.must(polite.Stop(f.ctx()))
	if tidied, _ := os.ReadFile(f.path("polite")); string(tidied) != "tidied\n" {
		f.Error("the task had no time to tidy up")
	}
	polite.awaitEnd(instance.ID, units.Requested)

	deaf := f.attach(f.shell("deaf", deafScript))
	instance = deaf.start()
	f.line("deaf")
	f.must(deaf.Stop(f.ctx()))
	f.wantGone(instance.PID)
	deaf.awaitEnd(instance.ID, units.Requested)
}

func cancelledStop(f *fixture) {
	t := f.attach(f.shell("deaf", deafScript))
	instance := t.start()
	f.line("deaf")
	ctx, cancel := context.WithTimeout(f.ctx(), quiet/6)
	defer cancel()
	if err := t.Stop(ctx); err == nil && alive(instance.PID) {
		f.Fatal("Stop reported success with the task alive")
	}
	f.must(t.Kill(f.ctx()))
	f.wantGone(instance.PID)
	t.awaitEnd(instance.ID, units.Requested)
	t.start()
	f.must(t.Kill(f.ctx()))
}

func stopLeavesNothing(f *fixture) {
	t := f.attach(f.shell("a", `
		(setsid sh -c 'sleep 600 & echo $! >daemon' &)
		(setsid sh -c '`+deafScript+`' &)
		env -i sleep 600 & echo $! >bare
		exec sleep 600`))
	pids := []int{t.start().PID, f.pidIn("daemon"), f.pidIn("deaf"), f.pidIn("bare")}
	f.must(t.Stop(f.ctx()))
	f.wantGone(pids...)
}

// The lock stands for a port: the child holds it until it is really gone.
func successorWaitsForLingeringChild(f *fixture) {
	t := f.attach(f.shell("a", `
		exec 9>lock; flock -n 9 || { echo overlap >deaf; exit 1; }
		setsid sh -c '`+deafScript+`' &
		exec sleep 600`))
	instance := t.start()
	for range 2 {
		child := f.pidIn("deaf")
		f.must(os.Remove(f.path("deaf")))
		f.must(syscall.Kill(instance.PID, syscall.SIGKILL))
		t.awaitEnd(instance.ID, units.Signalled)
		instance = t.start()
		f.wantGone(child)
	}
	f.pidIn("deaf")
	f.must(t.Kill(f.ctx()))
}

func restartInEveryState(f *fixture) {
	var walkers sync.WaitGroup
	for seed := range uint64(4) {
		name := fmt.Sprint("walk", seed)
		spec := f.shell(name, `exec 9>`+name+`; flock -n 9 || [ $? != 1 ] || echo >overlap; exec sleep 600`)
		spec.Notify = seed%2 == 0 // and so never ready
		t := f.attach(spec)
		walkers.Go(func() {
			f.Run(name, func(sub *testing.T) {
				own := *f
				own.T, t.f = sub, &own
				walk(t, rand.New(rand.NewPCG(seed, 5)))
			})
		})
	}
	walkers.Wait()
	if _, err := os.Stat(f.path("overlap")); err == nil {
		f.Fatal("two instances of one task ran at once")
	}
}

// walk restarts a task that is starting, frozen, dying, stopping or stopped.
func walk(t *task, random *rand.Rand) {
	f := t.f
	for range 15 {
		instance := t.start()
		switch random.IntN(5) {
		case 0:
			f.must(t.Freeze(f.ctx(), true))
		case 1:
			f.must(syscall.Kill(instance.PID, syscall.SIGKILL))
		case 2:
			cancelled, cancel := context.WithCancel(f.ctx())
			cancel()
			_ = t.Stop(cancelled)
		case 3:
			f.must(t.Kill(f.ctx()))
		}
		f.must(t.Stop(f.ctx()))
		f.wantGone(instance.PID)
		t.awaitEnd(instance.ID, units.Requested, units.Signalled)
	}
}

func failedStartsThenMended(f *fixture) {
	spec := f.sleeper("a")
	spec.Command = []string{f.path("program")}
	t := f.attach(spec)
	for range 50 {
		if id, err := t.Start(f.ctx(), units.StartOptions{}); err == nil {
			t.awaitEnd(id, units.Exited)
		}
	}
	f.must(os.Symlink("/bin/sh", f.path("program")))
	spec.Command = append(spec.Command, "-c", "echo >up; exec sleep 600")
	f.must(t.Update(f.ctx(), spec))
	t.start()
	f.line("up")
}

func freeze(f *fixture) {
	t := f.attach(f.shell("a", `setsid sh -c 'while :; do echo >>ticks; sleep 0.01; done' & exec sleep 600`))
	instance := t.start()
	f.line("ticks")
	ticks := func() int64 {
		info, err := os.Stat(f.path("ticks"))
		f.must(err)
		return info.Size()
	}
	setFrozen := func(frozen bool) {
		f.must(t.Freeze(f.ctx(), frozen))
		t.await("it shows", func(s units.Status) bool { return s.Current.Frozen == frozen })
	}
	setFrozen(true)
	setFrozen(true)
	before := ticks()
	t = f.reopen(t)
	f.never("a frozen task runs", func() bool { return ticks() != before })
	if !t.Status().Current.Frozen {
		f.Fatal("the next agent does not know that the task is frozen")
	}
	setFrozen(false)
	f.eventually("it runs again", func() bool { return ticks() > before })

	setFrozen(true)
	f.must(syscall.Kill(instance.PID, syscall.SIGKILL))
	t.awaitEnd(instance.ID, units.Signalled)
	if t.start().Frozen {
		f.Fatal("the successor of a frozen instance is frozen")
	}
	before = ticks()
	f.eventually("the successor runs", func() bool { return ticks() > before })
}

func updateHoldRelease(f *fixture) {
	t := f.attach(f.sleeper("a"))
	first := t.start()
	f.must(t.Update(f.ctx(), f.shell("a", "echo >updated; exec sleep 600")))
	f.must(t.Hold(f.ctx(), true))
	t.wantCurrent(first)
	f.must(t.Stop(f.ctx()))
	second := t.start()
	f.line("updated")
	f.must(t.Hold(f.ctx(), false))
	f.must(t.Release(f.ctx()))
	f.wantGone(second.PID)
	f.must(t.Release(f.ctx()))
	if status := f.attach(t.spec).Status(); status.Current.ID != "" {
		f.Fatalf("a released task came back as %+v", status)
	}
}

func owner(f *fixture) {
	a := f.attach(f.shell("a", `setsid sh -c 'echo $$ >child; exec sleep 600' & exec sleep 600`))
	b := f.attach(f.sleeper("b"))
	for pid, want := range map[int]string{
		a.start().PID:    a.spec.Name,
		f.pidIn("child"): a.spec.Name,
		b.start().PID:    b.spec.Name,
		os.Getpid():      "",
		1:                "",
		0:                "",
	} {
		if got, ok := f.driver.Owner(pid); got != want || ok != (want != "") {
			f.Errorf("Owner(%d) = %q, %v; want %q", pid, got, ok, want)
		}
	}
}
