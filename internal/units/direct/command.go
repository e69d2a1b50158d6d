package direct

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"rel/internal/units"
	"rel/internal/units/internal/netns"
	"rel/internal/units/internal/proc"
)

const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// checkSpec finds what no change to the host could mend.
func checkSpec(spec units.Spec) error {
	switch {
	case spec.Unit != "":
		return fmt.Errorf("it is the unit %q, and the direct driver cannot reach systemd; give it a COMMAND, or run the agent with --driver systemd", spec.Unit)
	case spec.Name == "":
		return errors.New("it has no name")
	case len(spec.Command) == 0 || spec.Command[0] == "":
		return errors.New("it has no program; give it a COMMAND")
	case spec.Network.IsValid():
		_, err := netns.HostAddress(spec.Network)
		return err
	}
	return nil
}

// marker is in the environment of an instance's processes, as under systemd.
func marker(id units.InstanceID) string { return "INVOCATION_ID=" + string(id) }

func newCommand(spec units.Spec, options units.StartOptions, id units.InstanceID, notifySocket string) (proc.Command, error) {
	command := proc.Command{Args: spec.Command, Dir: filepath.Join("/", spec.Directory), Cgroup: -1}
	account, credential, err := findUser(spec.User)
	if err != nil {
		return command, err
	}
	command.Credential = credential
	if info, err := os.Stat(command.Dir); err != nil || !info.IsDir() {
		return command, fmt.Errorf("its DIRECTORY %s is not a directory; create it", command.Dir)
	}

	settings := []string{"PATH=" + defaultPath, "LANG=" + cmp.Or(os.Getenv("LANG"), "C.UTF-8")}
	if account != nil {
		settings = append(settings, "USER="+account.Username, "LOGNAME="+account.Username, "HOME="+account.HomeDir)
	}
	if spec.Watchdog > 0 {
		settings = append(settings, fmt.Sprint("WATCHDOG_USEC=", max(spec.Watchdog.Microseconds(), 1)))
	}
	settings = slices.Concat(settings, spec.Env, options.Env, []string{"NOTIFY_SOCKET=" + notifySocket, marker(id)})
	values := map[string]string{}
	for _, setting := range slices.Backward(settings) {
		name, value, ok := strings.Cut(setting, "=")
		if !ok || name == "" || strings.ContainsRune(setting, 0) {
			return command, fmt.Errorf("ENV %q is not a setting; write NAME=VALUE", setting)
		}
		if _, overridden := values[name]; !overridden {
			values[name] = value
			command.Env = append(command.Env, setting)
		}
	}
	command.Path, err = findProgram(spec.Command[0], values["PATH"])
	return command, err
}

// findProgram searches the task's PATH, which exec.LookPath cannot.
func findProgram(name, path string) (string, error) {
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

// agentAccount is nil in a container that has no entry for the agent's user.
var agentAccount = sync.OnceValue(func() *user.User {
	account, _ := user.LookupId(strconv.Itoa(os.Geteuid()))
	return account
})

// findUser returns a nil credential if the task keeps the agent's.
func findUser(name string) (*user.User, *syscall.Credential, error) {
	if name == "" {
		return agentAccount(), nil, nil
	}
	lookup := user.Lookup
	if _, err := strconv.ParseUint(name, 10, 32); err == nil {
		lookup = user.LookupId
	}
	account, err := lookup(name)
	if err != nil {
		return nil, nil, fmt.Errorf("its USER %q is unknown (%w); create it with useradd", name, err)
	}
	if os.Geteuid() != 0 {
		if account.Uid != strconv.Itoa(os.Geteuid()) {
			return nil, nil, fmt.Errorf("only root can run a task as USER %q; run the agent as root", name)
		}
		return account, nil, nil
	}
	groups, err := account.GroupIds()
	if err != nil {
		return nil, nil, fmt.Errorf("cannot list the groups of USER %q: %w", name, err)
	}
	var ids []uint32
	for _, text := range append([]string{account.Uid, account.Gid}, groups...) {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, nil, fmt.Errorf("USER %q has a bad ID: %w", name, err)
		}
		ids = append(ids, uint32(id))
	}
	return account, &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}, nil
}
