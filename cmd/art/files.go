package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"rel/internal/ariel"
)

const (
	standardInput = "-"
	// maxInputBytes is more than the compiler takes, so that it refuses a long input rather than reading part.
	maxInputBytes = 16 << 20
)

// read returns at least one source.
func (c console) read(paths []string) ([]ariel.Source, error) {
	if slices.Contains(paths, standardInput) {
		if len(paths) > 1 {
			return nil, misuseError("standard input cannot be mixed with files")
		}
		text, err := io.ReadAll(io.LimitReader(c.in, maxInputBytes))
		if err != nil {
			return nil, fmt.Errorf("cannot read standard input: %w", err)
		}
		return []ariel.Source{{Name: "<stdin>", Text: text}}, nil
	}
	sources, err := ariel.ReadSources(paths...)
	if err == nil && len(sources) == 0 {
		return nil, fmt.Errorf("there is no *.ariel file in %s", paths[0])
	}
	return sources, err
}

// writeFile replaces a file all at once, so that an agent watching it never sees half.
func writeFile(path string, data []byte) error {
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	old, err := os.Stat(path)
	switch {
	case err != nil:
		err = replace(target, data, nil)
	case old.Mode().IsRegular():
		err = replace(target, data, old)
	default: // Such as /dev/null, which must stay what it is.
		err = os.WriteFile(path, data, 0o600)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno // Its own path is that of the temporary file.
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// replace renames a new file over path, with the owner and mode of the old one if there is one.
func replace(path string, data []byte, old fs.FileInfo) error {
	temporary := filepath.Join(filepath.Dir(path), ".art-"+rand.Text())
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer os.Remove(temporary)
	defer file.Close()
	if old != nil {
		if owner, ok := old.Sys().(*syscall.Stat_t); ok {
			err = file.Chown(int(owner.Uid), int(owner.Gid))
		}
		if err = errors.Join(err, file.Chmod(old.Mode().Perm())); err != nil {
			return err
		}
	}
	if _, err := file.Write(data); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}
