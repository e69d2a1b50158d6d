package command

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

const (
	defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	oomScore    = "/proc/self/oom_score_adj"
	shell       = "/bin/sh"
)

func prepare(ctx context.Context, spec Spec) (*exec.Cmd, error) {
	credential, env, err := identity(spec.User)
	if err != nil {
		return nil, err
	}
	env = append(append(env, "PATH="+defaultPath), spec.Env...)
	directory := cmp.Or(spec.Directory, "/")
	if info, err := os.Stat(directory); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("there is no directory %s; create it or correct DIRECTORY", directory)
	}
	program, err := findProgram(spec.Argv[0], directory, env)
	if err != nil {
		return nil, err
	}
	argv := withNeutralOOMScore(append([]string{program}, spec.Argv[1:]...))
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.Env = directory, env
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: credential}
	return cmd, nil
}

// withNeutralOOMScore keeps a command from inheriting the agent's protection
// against the OOM killer. Go runs no code between fork and exec, and setting
// the score from outside would miss the command's first children, so a shell
// does it. The arguments never become shell text.
func withNeutralOOMScore(argv []string) []string {
	score, err := os.ReadFile(oomScore)
	if err != nil || strings.TrimSpace(string(score)) == "0" {
		return argv
	}
	if _, err := exec.LookPath(shell); err != nil {
		return argv
	}
	return append([]string{shell, "-c", `echo 0 2>/dev/null >` + oomScore + `; exec "$@"`, "sh"}, argv...)
}

func findProgram(name, directory string, env []string) (string, error) {
	if strings.Contains(name, "/") {
		if !filepath.IsAbs(name) {
			name = filepath.Join(directory, name)
		}
		if _, err := exec.LookPath(name); err != nil {
			return "", fmt.Errorf("%s is not an executable file; install it or correct the path", name)
		}
		return name, nil
	}
	var path string
	for _, setting := range env {
		if value, ok := strings.CutPrefix(setting, "PATH="); ok {
			path = value
		}
	}
	for _, dir := range filepath.SplitList(path) {
		if !filepath.IsAbs(dir) {
			continue
		}
		if program, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return program, nil
		}
	}
	return "", fmt.Errorf("it is not in %s; install it or give its full path", path)
}

// identity returns the credential and environment of a user. The credential is
// nil for the agent's own user, who need not have the right to set one.
func identity(name string) (*syscall.Credential, []string, error) {
	self := strconv.Itoa(os.Geteuid())
	account, err := user.Lookup(name)
	if err != nil {
		account, err = user.LookupId(cmp.Or(name, self))
	}
	var env, groups []string
	if err == nil {
		env = []string{"HOME=" + account.HomeDir, "USER=" + account.Username, "LOGNAME=" + account.Username}
		groups, _ = account.GroupIds() // Without a group file the user has only a primary group.
	} else {
		// A number needs no account.
		account = &user.User{Uid: cmp.Or(name, self), Gid: name}
	}
	if account.Uid == self {
		return nil, env, nil
	}
	var ids []uint32
	for _, text := range append([]string{account.Uid, account.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, nil, fmt.Errorf("there is no user %q; create it or correct USER", name)
		}
		ids = append(ids, uint32(id))
	}
	return &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}, env, nil
}
