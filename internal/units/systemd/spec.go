package systemd

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"rel/internal/units"
	"rel/internal/units/internal/netns"
)

const (
	commandPrefix = "rel-task-"
	maxName       = 128
	maxUnitName   = 255
)

var (
	plainName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]{0,63}$`)
	oddRun       = regexp.MustCompile(`[^A-Za-z0-9]+`)
	serviceName  = regexp.MustCompile(`^[\w:.\\-]+(@[\w:.\\@-]+)?\.service$`)
	otherUnit    = regexp.MustCompile(`\.(socket|target|device|mount|automount|swap|timer|path|slice|scope)$`)
	userName     = regexp.MustCompile(`^\w[\w.@$-]*$`)
	variableName = regexp.MustCompile(`^[A-Za-z_]\w*=`)
)

// keyOf turns a task's name into one fit for files and units. No two names have
// one key: only a hashed key has an underscore.
func keyOf(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	readable := oddRun.ReplaceAllString(name, "-")
	sum := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%.40s_%x", readable, sum[:8])
}

// checkSpec refuses what systemd would misread or pass over, and completes the
// unit's name.
func checkSpec(spec units.Spec) (units.Spec, error) {
	problems := []error{checkEnv(spec.Env)}
	refuse := func(format string, args ...any) { problems = append(problems, fmt.Errorf(format, args...)) }
	if spec.Name == "" || len(spec.Name) > maxName || !isText(spec.Name) {
		refuse("a task's name is text of 1 to %d bytes", maxName)
	}
	if (spec.Unit == "") == (len(spec.Command) == 0) {
		refuse("a task needs either a UNIT or a COMMAND")
	}
	if spec.Unit != "" {
		var err error
		spec.Unit, err = checkUnit(spec.Unit)
		problems = append(problems, err)
	}
	if slices.ContainsFunc(spec.Command, func(word string) bool { return !isText(word) }) {
		refuse("COMMAND must be UTF-8 text with no NUL")
	}
	if spec.User != "" && !userName.MatchString(spec.User) {
		refuse("USER %q is not a user's name or number", spec.User)
	}
	if spec.Directory != "" {
		problems = append(problems, checkPath(spec.Directory))
		spec.Directory = filepath.Clean(spec.Directory)
	}
	if spec.MemoryBytes < 0 || spec.CPUPercent < 0 || spec.Watchdog < 0 {
		refuse("MEMORY, CPU and a watchdog's period cannot be negative")
	}
	if spec.Network.IsValid() {
		_, err := netns.HostAddress(spec.Network)
		problems = append(problems, err)
	}
	return spec, errors.Join(problems...)
}

func checkUnit(unit string) (string, error) {
	if otherUnit.MatchString(unit) {
		return "", fmt.Errorf("UNIT %q is not a service; name the .service that does its work", unit)
	}
	unit = strings.TrimSuffix(unit, ".service") + ".service"
	switch {
	case !serviceName.MatchString(unit) || len(unit)+len(".d") > maxUnitName:
		return "", fmt.Errorf("UNIT %q is not a service's name; write one like nginx.service or getty@tty1.service", unit)
	case unit == "reld.service" || strings.HasPrefix(unit, commandPrefix) || strings.HasPrefix(unit, guardPrefix):
		return "", fmt.Errorf("UNIT %q is ReL's own; name another", unit)
	}
	return unit, nil
}

func checkEnv(env []string) error {
	for _, assignment := range env {
		if !variableName.MatchString(assignment) || !isText(assignment) {
			name, _, _ := strings.Cut(assignment, "=")
			return fmt.Errorf("ENV %q must be NAME=value, with only letters, digits and _ in the name, and UTF-8 text as the value", name)
		}
	}
	return nil
}

// checkPath refuses what a line of a unit file cannot hold.
func checkPath(path string) error {
	clean := filepath.Clean(path)
	if !filepath.IsAbs(path) || !isText(path) || strings.ContainsFunc(path, unicode.IsControl) || strings.TrimRight(clean, ` \`) != clean {
		return fmt.Errorf("directory %q must be an absolute path, with no control character, that ends in neither a space nor a backslash", path)
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }
