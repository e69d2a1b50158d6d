package ariel

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"rel/internal/ariel/internal/valid"
)

var (
	errFileTooLarge   = fmt.Errorf("the file is larger than the limit of %d MiB", valid.MaxFileBytes>>20)
	errPolicyTooLarge = fmt.Errorf("the policy is larger in all than the limit of %d MiB", valid.MaxPolicyBytes>>20)
	errTooManyFiles   = fmt.Errorf("a policy has at most %d files", valid.MaxFiles)
)

// IsPolicyFile reports whether a file of this name in a policy directory is a
// source. Hidden files, and what editors and dpkg leave behind, are not.
func IsPolicyFile(name string) bool {
	base := filepath.Base(name)
	return strings.HasSuffix(base, ".ariel") && !strings.ContainsAny(base[:1], ".#~")
}

// ReadFile reads a source, a header or an r-code file. It refuses, without
// blocking, one that is too large or is not a regular file.
func ReadFile(path string) ([]byte, error) {
	data, err := readRegular(path)
	if err != nil {
		return nil, &fs.PathError{Op: "cannot read", Path: path, Err: withoutPath(err)}
	}
	return data, nil
}

func readRegular(path string) ([]byte, error) {
	// Opening a device can have effects, so look first; the look after opening closes the race.
	if err := checkRegular(os.Stat(path)); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := checkRegular(file.Stat()); err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, valid.MaxFileBytes+1))
	if len(data) > valid.MaxFileBytes {
		return nil, errFileTooLarge
	}
	return data, err
}

func checkRegular(info fs.FileInfo, err error) error {
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return errors.New("it is a directory")
	case !info.Mode().IsRegular():
		return errors.New("it is not a regular file")
	case info.Size() > valid.MaxFileBytes:
		return errFileTooLarge
	}
	return nil
}

// withoutPath gives the cause of an error whose path the caller names itself.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// ReadSources reads files, and the policy files of directories in the order of
// their names. Each source is named by its path, and is read only once.
func ReadSources(paths ...string) ([]Source, error) {
	var sources []Source
	seen, total := map[string]bool{}, 0
	for _, path := range paths {
		names, err := policyFiles(path)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if seen[filepath.Clean(name)] {
				continue
			}
			if seen[filepath.Clean(name)] = true; len(seen) > valid.MaxFiles {
				return nil, fmt.Errorf("cannot read %s: %w", path, errTooManyFiles)
			}
			text, err := ReadFile(name)
			if err != nil {
				return nil, err
			}
			if total += len(text); total > valid.MaxPolicyBytes {
				return nil, fmt.Errorf("cannot read %s: %w", name, errPolicyTooLarge)
			}
			sources = append(sources, Source{Name: name, Text: text})
		}
	}
	return sources, nil
}

func policyFiles(path string) ([]string, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}, nil // Reading it reports any error.
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, &fs.PathError{Op: "cannot list", Path: path, Err: withoutPath(err)}
	}
	var names []string
	for _, entry := range entries {
		if IsPolicyFile(entry.Name()) && !entry.IsDir() {
			names = append(names, filepath.Join(path, entry.Name()))
		}
	}
	return names, nil
}
