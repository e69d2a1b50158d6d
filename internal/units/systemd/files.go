package systemd

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// writeFile replaces a file atomically, and leaves the disk alone if it is right.
func writeFile(path string, data []byte, mode fs.FileMode, durable bool) (changed bool, err error) {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return false, nil
	}
	err = replace(path, durable, func(temporary string) error {
		if err := os.WriteFile(temporary, data, mode); err != nil || !durable {
			return err
		}
		return syncPath(temporary)
	})
	return err == nil, err
}

func writeSymlink(path, target string, durable bool) error {
	if old, _ := os.Readlink(path); old == target {
		return nil
	}
	return replace(path, durable, func(temporary string) error { return os.Symlink(target, temporary) })
}

func replace(path string, durable bool, create func(temporary string) error) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	temporary := path + ".new"
	_ = os.Remove(temporary) // A crash may have left it.
	err := create(temporary)
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return err
	}
	if durable {
		return syncPath(filepath.Dir(path))
	}
	return nil
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// removeFile looks first, since a read-only disk refuses to remove even nothing.
func removeFile(path string) (removed bool, err error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	err = os.Remove(path)
	return err == nil, err
}
