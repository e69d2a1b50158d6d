package command

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"rel/internal/units/launch"
)

const (
	oomScore = "/proc/self/oom_score_adj"
	shell    = "/bin/sh"
)

func prepare(ctx context.Context, spec Spec) (*exec.Cmd, error) {
	user, err := launch.FindUser(ctx, spec.User)
	if err != nil {
		return nil, err
	}
	env := slices.Concat(user.Env, []string{"PATH=" + launch.DefaultPath}, spec.Env)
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
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: user.Credential}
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

// findProgram also checks a path, whose failure a shell in between would blur.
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
	return launch.SearchPath(name, path)
}
