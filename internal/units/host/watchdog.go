package host

import (
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Watchdog is an armed hardware watchdog. It resets the machine unless it is
// petted, and goes on doing so if this process dies.
type Watchdog struct {
	device  *os.File
	timeout time.Duration
}

// OpenWatchdog arms a device such as /dev/watchdog. The timeout is rounded down
// to whole seconds. A device that cannot be as quick is disarmed and refused.
func OpenWatchdog(path string, timeout time.Duration) (*Watchdog, error) {
	w, err := openWatchdog(path, timeout)
	if err != nil {
		return nil, fmt.Errorf("cannot arm watchdog %s: %w", path, err)
	}
	return w, nil
}

func openWatchdog(path string, timeout time.Duration) (*Watchdog, error) {
	if timeout < time.Second || timeout/time.Second > math.MaxInt32 {
		return nil, fmt.Errorf("%v is out of range; a device counts whole seconds, from one", timeout)
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("%w; load the machine's watchdog driver, or softdog", err)
	}
	if info.Mode()&os.ModeCharDevice == 0 {
		return nil, errors.New("it is not a device; name one like /dev/watchdog")
	}
	device, err := os.OpenFile(path, os.O_WRONLY|unix.O_NOCTTY, 0)
	if errors.Is(err, unix.EBUSY) {
		return nil, errors.New("another program has it open; turn off systemd's RuntimeWatchdogSec, or the watchdog daemon")
	}
	if err != nil {
		return nil, err
	}
	fd := int(device.Fd())
	if _, err := unix.IoctlGetWatchdogInfo(fd); err != nil {
		return nil, errors.Join(errors.New("it is not a watchdog; name one like /dev/watchdog"), device.Close())
	}
	w := &Watchdog{device: device}
	if err := w.setTimeout(fd, timeout); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

func (w *Watchdog) setTimeout(fd int, timeout time.Duration) error {
	if err := unix.IoctlSetPointerInt(fd, unix.WDIOC_SETTIMEOUT, int(timeout/time.Second)); err != nil {
		return fmt.Errorf("it refuses a time-out of %v: %w", timeout, err)
	}
	seconds, err := unix.IoctlGetUint32(fd, unix.WDIOC_GETTIMEOUT)
	if err != nil {
		return err
	}
	if w.timeout = time.Duration(seconds) * time.Second; w.timeout > timeout {
		return fmt.Errorf("its nearest time-out is %v; ask for that", w.timeout)
	}
	return nil
}

// Timeout is what the device has agreed to.
func (w *Watchdog) Timeout() time.Duration { return w.timeout }

// Pet puts the reset off by the time-out.
func (w *Watchdog) Pet() error {
	_, err := w.device.Write([]byte{0})
	return err
}

// Close disarms the device, unless its driver was built never to let go.
func (w *Watchdog) Close() error {
	const magicClose = "V"
	_, err := w.device.WriteString(magicClose)
	return errors.Join(err, w.device.Close())
}
