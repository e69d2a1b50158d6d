package backbone

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor/backbone/internal/disk"
)

const lockPatience = 3 * time.Second

var errLocked = errors.New("another agent is using it; stop that one or choose another state directory")

// awaitLock allows for an agent that died while starting a task: until
// the child has executed its program, it holds that agent's lock and sockets.
func (b *Backbone) awaitLock(ctx context.Context) error {
	for began := time.Now(); ; {
		last := time.Since(began) > lockPatience
		if err := b.lockDir(); !errors.Is(err, errLocked) || last || !notice.Pause(ctx, 10*time.Millisecond) {
			return err
		}
	}
}

// lockDir locks the directory itself, which takes no space, and again if it has been replaced.
func (b *Backbone) lockDir() error {
	if held, err := b.lock.Stat(); err == nil {
		if now, err := os.Stat(b.config.Dir); err == nil && os.SameFile(held, now) {
			return nil
		}
	}
	if err := disk.MakeDir(b.config.Dir); err != nil {
		return err
	}
	dir, err := os.Open(b.config.Dir)
	if err != nil {
		return err
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = dir.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return errLocked
		}
		return err
	}
	_ = b.lock.Close()
	b.lock = dir
	return nil
}
