package direct

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"rel/internal/units"
	"rel/internal/units/internal/netns"
	"rel/internal/units/internal/proc"
	"rel/internal/units/launch"
)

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

func newCommand(ctx context.Context, spec units.Spec, options units.StartOptions, id units.InstanceID, notifySocket string) (proc.Command, error) {
	command := proc.Command{Args: spec.Command, Dir: filepath.Join("/", spec.Directory), Cgroup: -1}
	user, err := launch.FindUser(ctx, spec.User)
	if err != nil {
		return command, err
	}
	command.Credential = user.Credential
	if info, err := os.Stat(command.Dir); err != nil || !info.IsDir() {
		return command, fmt.Errorf("its DIRECTORY %s is not a directory; create it", command.Dir)
	}

	settings := []string{"PATH=" + launch.DefaultPath, "LANG=" + cmp.Or(os.Getenv("LANG"), "C.UTF-8")}
	if spec.Watchdog > 0 {
		settings = append(settings, fmt.Sprint("WATCHDOG_USEC=", max(spec.Watchdog.Microseconds(), 1)))
	}
	settings = slices.Concat(settings, user.Env, spec.Env, options.Env, []string{"NOTIFY_SOCKET=" + notifySocket, marker(id)})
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
	command.Path, err = launch.SearchPath(spec.Command[0], values["PATH"])
	return command, err
}
