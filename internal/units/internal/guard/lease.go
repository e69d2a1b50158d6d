package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/kernel"
)

const (
	// launchTimeout bounds the wait for a new guard to begin listening.
	launchTimeout = 10 * time.Second
	// longestRound is how long after its start a round of the guard is waited for.
	longestRound = time.Second
)

var errClosed = errors.New("the driver is closed")

// Commands are the command lines that a Launcher runs.
type Commands struct {
	// Guard runs until it is dismissed, and then exits with status 0.
	Guard []string
	// OnFailure ends the lease at once. It is for a launcher that can watch the
	// guard, to run when that dies or misses its sd_notify watchdog.
	OnFailure []string
}

// Launcher starts a guard in such a way that it outlives the agent.
type Launcher func(ctx context.Context, commands Commands) error

// Lease is the agent's side. It implements units.Lease, and is safe for
// concurrent use.
type Lease struct {
	dir    string
	launch Launcher
	log    *slog.Logger

	mu    sync.Mutex
	board *board // nil once closed
	// guarded says whether there is any target or address.
	guarded bool
	// timer enforces the deadline if it is the guard that is stuck.
	timer *time.Timer
}

// Open takes over the lease that an earlier agent left in dir, if any. The
// directory should be on a memory file system, and must outlive the agent.
func Open(dir string, launch Launcher, log *slog.Logger) (*Lease, error) {
	b, err := prepareBoard(dir)
	if err != nil {
		return nil, fmt.Errorf("cannot keep the lease in %s: %w", dir, err)
	}
	l := &Lease{dir: b.dir, launch: launch, log: log, board: b}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timer = time.AfterFunc(units.Forever, func() { l.Held() })
	l.takeStock()
	l.enforce()
	return l, nil
}

func prepareBoard(dir string) (*board, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	b, err := openBoard(dir, os.O_CREATE)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(b.forgetEarlierBoot(), os.MkdirAll(b.targetDir(), 0o700)); err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

// Close leaves the deadline standing, and the guard running.
func (l *Lease) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.board
	if b == nil {
		return nil
	}
	l.board = nil
	l.timer.Stop()
	return b.close()
}

// Extend implements units.Lease. If no guard can be started, the deadline is
// set all the same and the error says so.
func (l *Lease) Extend(ctx context.Context, until time.Duration) error {
	return l.change(ctx, func(b *board) error {
		// One nanosecond is as past as zero, but still has to be enforced.
		next := int64(max(until, 1))
		last := l.enforce()
		for !b.deadline.CompareAndSwap(int64(last), next) {
			last = l.enforce()
		}
		if last == 0 {
			l.awaitRound()
		}
		return nil
	})
}

// awaitRound lets the guard finish a sweep for the last lapse, which would hit a task that starts anew.
func (l *Lease) awaitRound() {
	began := l.board.round.Load()
	for began != 0 && l.board.round.Load() == began && kernel.SinceBoot() < time.Duration(began)+longestRound {
		time.Sleep(time.Millisecond)
		l.enforce()
	}
}

// Held implements units.Lease.
func (l *Lease) Held() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.board == nil {
		return 0
	}
	return l.enforce()
}

// Cover implements units.Lease.
func (l *Lease) Cover(addresses []netip.Prefix) error {
	return l.change(context.Background(), func(b *board) error {
		defer l.takeStock()
		if len(addresses) == 0 {
			return unlessGone(os.Remove(b.addressPath()))
		}
		return store(b.addressPath(), addresses)
	})
}

// Admit comes before every start of an exclusive task. It fails with
// units.ErrNoLease unless the lease is held. When it succeeds, the target is
// guarded, and Lapsed is false.
func (l *Lease) Admit(ctx context.Context, task string, target Target) error {
	return l.change(ctx, func(b *board) error {
		// Reading the count first makes a lapse from here on condemn the task.
		lapses := b.lapses.Load()
		if l.enforce() == 0 {
			return units.ErrNoLease
		}
		l.guarded = true
		return store(b.targetPath(task), entry{target, lapses})
	})
}

// Watch has the target killed at the next lapse, whether or not the lease is
// held now. It is for a task that was found running, or whose target has
// changed since Admit. It does not change what Lapsed answers.
func (l *Lease) Watch(ctx context.Context, task string, target Target) error {
	return l.change(ctx, func(b *board) error {
		known, err := load[entry](b.targetPath(task))
		if err != nil {
			known.Lapses = b.lapses.Load()
		}
		l.guarded = true
		return store(b.targetPath(task), entry{target, known.Lapses})
	})
}

// Forget is for a task that is released, or no longer exclusive.
func (l *Lease) Forget(ctx context.Context, task string) error {
	return l.change(ctx, func(b *board) error {
		if err := os.Remove(b.targetPath(task)); err != nil {
			return unlessGone(err)
		}
		l.takeStock()
		return nil
	})
}

// Lapsed reports whether the lease has lapsed since the task was last admitted,
// under this agent or an earlier one. It turns true before the kill, and never
// waits for a guard to be launched.
func (l *Lease) Lapsed(task string) bool {
	b, err := openBoard(l.dir, 0)
	if err != nil {
		return false
	}
	defer b.close()
	known, err := load[entry](b.targetPath(task))
	return err == nil && known.Lapses < b.lapses.Load()
}

// change edits the board, and then has a guard running if one is needed.
func (l *Lease) change(ctx context.Context, edit func(*board) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.board
	if b == nil {
		return errClosed
	}
	l.enforce()
	if err := edit(b); err != nil {
		return err
	}
	deadline, shift := l.enforce(), b.shift.Load()
	if deadline == units.Forever || !l.guarded {
		l.dismiss(shift)
		return nil
	}
	if b.ring(shift) || deadline == 0 {
		return nil
	}
	if err := l.startGuard(ctx, shift); err != nil {
		return fmt.Errorf("cannot start the guard that stops exclusive tasks when the lease lapses: %w", err)
	}
	return nil
}

func (l *Lease) enforce() time.Duration {
	deadline, err := l.board.enforce()
	if err != nil {
		l.log.Error("cannot enforce the end of the lease", "error", err)
	}
	if deadline == 0 || deadline == units.Forever {
		l.timer.Stop()
	} else {
		l.timer.Reset(deadline - kernel.SinceBoot())
	}
	return deadline
}

func (l *Lease) takeStock() {
	targets, _ := l.board.targetPaths()
	_, err := os.Stat(l.board.addressPath())
	l.guarded = len(targets) > 0 || err == nil
}

func (l *Lease) dismiss(shift int64) {
	bell := l.board.bellPath(shift)
	if _, err := os.Stat(bell); err == nil {
		l.board.shift.Add(1)
		l.board.ring(shift)
		_ = os.Remove(bell) // Nobody looks at it again.
	}
}

func (l *Lease) startGuard(ctx context.Context, shift int64) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	if err := unix.Mkfifo(l.board.bellPath(shift), 0o600); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, launchTimeout)
	defer cancel()
	command := func(role string) []string {
		return []string{program, role, l.dir, strconv.FormatInt(shift, 10)}
	}
	if err := l.launch(ctx, Commands{Guard: command(guardRole), OnFailure: command(failureRole)}); err != nil {
		return err
	}
	for !l.board.ring(shift) {
		select {
		case <-ctx.Done():
			return fmt.Errorf("%s does not answer: %w", program, ctx.Err())
		case <-time.After(2 * time.Millisecond):
			l.enforce()
		}
	}
	return nil
}
