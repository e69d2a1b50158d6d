// Package policydir reads the policy directory, refusing what an untrusted
// user could have written, and notices when it changes.
package policydir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/ariel"
)

const (
	// These bound memory and watches. The compiler's own limits are no higher.
	maxFiles      = 1000
	maxTotalBytes = 32 << 20

	// A file that is being written is read again this often before Read gives up on it.
	busyAttempts = 5
	busyPause    = 10 * time.Millisecond
)

var (
	// ErrMissing means that there is no policy directory, which is not the
	// same as an empty policy.
	ErrMissing = errors.New("the policy directory does not exist")
	// ErrBusy is the problem of a file that some process is writing. A Watcher
	// reports a change when that process closes it.
	ErrBusy = errors.New("it is still open for writing; it will be read when its writer closes it")
)

// File is the content of a policy file, or the reason why it was refused.
type File struct {
	Data    []byte
	Problem error
}

// Files holds the files of a policy directory by their base names.
type Files map[string]File

// Read returns the policy files of dir. An error means that nothing is known
// of the policy, not even which files it has.
func Read(dir string) (Files, error) {
	resolved, err := resolveTrusted(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot read %s: %w; create it and put *.ariel files in it", dir, ErrMissing)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", dir, err)
	}
	names, err := policyNames(resolved)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", dir, err)
	}
	files := make(Files, len(names))
	total := 0
	for _, name := range names {
		data, err := ReadFile(filepath.Join(resolved, name))
		if total += len(data); total > maxTotalBytes {
			return nil, fmt.Errorf("cannot read %s: its policy files hold more than %d MiB; remove some", dir, maxTotalBytes>>20)
		}
		files[name] = File{Data: data, Problem: err}
	}
	return files, nil
}

func policyNames(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		if isPolicyFile(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	if len(names) > maxFiles {
		return nil, fmt.Errorf("it holds %d policy files and the limit is %d; merge some", len(names), maxFiles)
	}
	return names, nil
}

func isPolicyFile(name string) bool {
	if stem, compiled := strings.CutSuffix(name, ".rcode"); compiled {
		name = stem + ".ariel"
	}
	return ariel.IsPolicyFile(name)
}

// ReadFile returns the content of one policy file or included header. If there
// is no such file, the error matches fs.ErrNotExist.
func ReadFile(path string) ([]byte, error) {
	data, err := readTrusted(path)
	for attempt := 1; errors.Is(err, ErrBusy) && attempt < busyAttempts; attempt++ {
		time.Sleep(busyPause)
		data, err = readTrusted(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w", path, err)
	}
	return data, nil
}

func readTrusted(path string) ([]byte, error) {
	resolved, err := resolveTrusted(path)
	if errors.Is(err, fs.ErrNotExist) {
		if target, linkErr := os.Readlink(path); linkErr == nil {
			return nil, fmt.Errorf("it is a link to %s, which leads nowhere (%w); restore the target or remove the link", target, err)
		}
	}
	if err != nil {
		return nil, err
	}
	before, err := os.Lstat(resolved)
	if err != nil {
		return nil, err
	}
	data, err := ariel.ReadFile(resolved)
	if refusal, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%w; replace it, or take it out of the policy", refusal.Err)
	}
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(resolved, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	busy := hasWriter(file)
	after, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if busy || !os.SameFile(before, after) || after.Size() != before.Size() || !after.ModTime().Equal(before.ModTime()) {
		return nil, ErrBusy
	}
	if err := checkTrusted(resolved, after); err != nil {
		return nil, err
	}
	return data, nil
}

// hasWriter says whether file is known to be open for writing: the kernel then
// refuses a read lease. Network file systems refuse leases for other reasons
// too, so only local ones are asked.
func hasWriter(file *os.File) bool {
	var system unix.Statfs_t
	if unix.Fstatfs(int(file.Fd()), &system) != nil {
		return false
	}
	switch uint32(system.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC,
		unix.F2FS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
	default:
		return false
	}
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		// Writers wait while the lease is held. Closing the file would end it too.
		_, _ = unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_UNLCK)
	}
	return errors.Is(err, unix.EAGAIN)
}
