package guard

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/kernel"
)

// The first argument of a program that is run as the guard, or in its stead.
const (
	guardRole   = "--lease-guard"
	failureRole = "--lease-guard-failed"
)

const (
	// sweepEvery catches a start that was under way when the lease lapsed.
	sweepEvery = 50 * time.Millisecond
	longestNap = time.Second
	// Silence is the longest that systemd lets a guard go without a sign of life.
	Silence = 3 * longestNap
	// lateness is how long after the deadline systemd takes over.
	lateness = 100 * time.Millisecond
)

// Spawn is the Launcher for hosts without systemd: a child in its own session.
func Spawn(_ context.Context, commands Commands) error {
	child := exec.Command(commands.Guard[0], commands.Guard[1:]...)
	child.Dir, child.Env = "/", []string{}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := child.Start(); err != nil {
		return err
	}
	go func() { _ = child.Wait() }() // The next Extend replaces a guard that has died.
	return nil
}

// RunIfAsked does not return if this process was started by a Launcher.
func RunIfAsked() {
	if len(os.Args) != 4 || os.Args[1] != guardRole && os.Args[1] != failureRole {
		return
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		report(err)
		os.Exit(1)
	}
	os.Exit(0)
}

func run(role, dir, shiftText string) error {
	shift, err := strconv.ParseInt(shiftText, 10, 64)
	if err != nil {
		return err
	}
	b, err := openBoard(dir, 0)
	if err != nil {
		return err
	}
	if role == guardRole {
		if err := b.keepWatch(shift); err != nil {
			return err
		}
	}
	// A guard that goes without being dismissed leaves the lease unenforced.
	lapses, deadline := b.lapses.Load(), b.deadline.Load()
	if b.shift.Load() != shift || time.Duration(deadline) == units.Forever || b.deleted() {
		return nil
	}
	return b.lapse(lapses, deadline)
}

// keepWatch returns when the guard is dismissed or told to terminate.
func (b *board) keepWatch(shift int64) error {
	claimPriority()
	var terminated atomic.Bool
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT, unix.SIGHUP)
	go func() {
		<-signals
		terminated.Store(true)
		b.ring(shift)
	}()
	// Unlike Go's timers, this one counts the time that the host is suspended.
	timer, err := unix.TimerfdCreate(unix.CLOCK_BOOTTIME, 0)
	if err != nil {
		return err
	}
	bell, err := unix.Open(b.bellPath(shift), unix.O_RDWR|unix.O_NONBLOCK, 0)
	if err != nil {
		return unlessGone(err)
	}
	promises := make(chan time.Duration, 1)
	go reassureSystemd(promises)
	var reported string
	for b.shift.Load() == shift && !terminated.Load() && !b.deleted() {
		b.round.Store(int64(kernel.SinceBoot()))
		deadline, err := b.enforce()
		nap, silence := sweepEvery, Silence
		if deadline == 0 {
			err = errors.Join(err, b.sweep())
		} else {
			left := max(deadline-kernel.SinceBoot(), 1)
			nap, silence = min(left, longestNap), min(left, Silence-lateness)+lateness
		}
		b.round.Store(0)
		if err != nil && err.Error() != reported {
			reported = err.Error()
			report(err)
		}
		select {
		case <-promises:
		default:
		}
		promises <- silence
		if err := sleep(timer, bell, nap); err != nil {
			return err
		}
	}
	return nil
}

// reassureSystemd tells systemd how long to wait for the next sign of life. That
// follows the lease, since a stall that ends before the deadline harms nobody.
// It has its own goroutine because sending blocks while systemd is busy.
func reassureSystemd(promises <-chan time.Duration) {
	for silence := range promises {
		// If the message is lost, systemd errs towards killing.
		_, _ = daemon.SdNotify(false, fmt.Sprintf("WATCHDOG_USEC=%d\nWATCHDOG=1", silence.Microseconds()))
	}
}

func sleep(timer, bell int, nap time.Duration) error {
	// A zero would disarm the timer.
	alarm := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(nap, 1)))}
	if err := unix.TimerfdSettime(timer, 0, &alarm, nil); err != nil {
		return err
	}
	either := []unix.PollFd{{Fd: int32(timer), Events: unix.POLLIN}, {Fd: int32(bell), Events: unix.POLLIN}}
	if _, err := unix.Poll(either, -1); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	var rings [512]byte
	_, _ = unix.Read(bell, rings[:]) // It is empty if the timer was first.
	return nil
}

func (b *board) deleted() bool {
	var stat unix.Stat_t
	return unix.Fstat(int(b.file.Fd()), &stat) == nil && stat.Nlink == 0
}

// claimPriority keeps the guard punctual on a host short of CPU or memory, as
// far as its privileges go. It takes no real-time priority: the Go runtime
// spins while it waits for its own threads, and could starve the host.
func claimPriority() {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.Setpriority(unix.PRIO_PROCESS, id, -20)
	}
	_ = unix.Mlockall(unix.MCL_CURRENT | unix.MCL_ONFAULT)
	_ = os.WriteFile("/proc/self/oom_score_adj", []byte("-1000"), 0)
}

func report(err error) {
	fmt.Fprintln(os.Stderr, "cannot guard the lease:", err)
}
