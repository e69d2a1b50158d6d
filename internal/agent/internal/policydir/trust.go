package policydir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// maxLinks is the kernel's limit on the links followed for one path.
const maxLinks = 40

// resolve follows path one name at a time, as the kernel does, and returns it
// free of links. It calls visit before it looks name up in dir.
func resolve(path string, visit func(dir, name string) error) (string, error) {
	if !filepath.IsAbs(path) {
		// filepath.Abs would drop "link/..", which the kernel does not.
		working, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = working + "/" + path
	}
	current, links := "/", 0
	for path != "" {
		var name string
		name, path, _ = strings.Cut(path, "/")
		next := filepath.Join(current, name)
		if name == "" || name == "." || name == ".." {
			current = next
			continue
		}
		if err := visit(current, name); err != nil {
			return "", err
		}
		info, err := os.Lstat(next)
		if err != nil {
			return "", err
		}
		if info.Mode()&fs.ModeSymlink == 0 {
			current = next
			continue
		}
		if links++; links > maxLinks {
			return "", errors.New("its links form a loop; point them at a file")
		}
		target, err := os.Readlink(next)
		if err != nil {
			return "", err
		}
		if filepath.IsAbs(target) {
			current = "/"
		}
		path = target + "/" + path
	}
	return current, nil
}

// resolveTrusted resolves path, and fails if an untrusted user could change
// what it leads to. It checks from the root down, so nobody untrusted can undo
// a check once it is made.
func resolveTrusted(path string) (string, error) {
	if err := checkPath("/"); err != nil {
		return "", err
	}
	return resolve(path, func(dir, name string) error { return checkPath(filepath.Join(dir, name)) })
}

func checkPath(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	return checkTrusted(path, info)
}

func checkTrusted(path string, info fs.FileInfo) error {
	owner := int(info.Sys().(*syscall.Stat_t).Uid)
	if owner != 0 && owner != os.Geteuid() {
		return fmt.Errorf("%s belongs to user %d, who could run anything through the policy; run: chown -h %d %s",
			path, owner, os.Geteuid(), shellWord(path))
	}
	mode := info.Mode()
	// A link's mode means nothing. In a sticky directory only an entry's owner
	// can replace it, and that owner is checked next.
	if mode&fs.ModeSymlink != 0 || mode.IsDir() && mode&fs.ModeSticky != 0 {
		return nil
	}
	if mode.Perm()&0o022 != 0 {
		return fmt.Errorf("%s is writable by group or others, who could run anything through the policy; run: chmod go-w %s",
			path, shellWord(path))
	}
	return nil
}

// shellWord quotes a path, so that a remedy is safe to paste into a shell.
func shellWord(path string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"
	if strings.Trim(path, plain) == "" {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
