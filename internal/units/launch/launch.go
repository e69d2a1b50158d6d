// Package launch finds the user and the program that a command of the policy
// names. Tasks of the direct driver and the agent's short-lived commands share
// it, so that a task and its EXEC probe run as the same user.
package launch

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// DefaultPath is a command's PATH, unless its ENV gives another.
const DefaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// SearchPath finds a program in the command's own PATH, which exec.LookPath
// cannot. A name with a slash is returned as it is.
func SearchPath(name, path string) (string, error) {
	if strings.Contains(name, "/") {
		return name, nil
	}
	for _, dir := range filepath.SplitList(path) {
		candidate := filepath.Join(dir, name)
		if info, err := os.Stat(candidate); filepath.IsAbs(dir) && err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0 {
			return candidate, nil
		}
	}
	return "", fmt.Errorf("there is no program %q in %s; install it, or give its full path", name, path)
}
