package launch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// nameServicePatience bounds the wait for a directory server.
const nameServicePatience = 5 * time.Second

var errNoAccount = errors.New("no such account")

// User is whom a command runs as.
type User struct {
	// Credential is nil if the command keeps the agent's.
	Credential *syscall.Credential
	// Env sets USER, LOGNAME and HOME, if the user has an account.
	Env []string
}

// account is a user's entry, with the numbers of all its groups.
type account struct {
	*user.User
	groups []string
}

// agentAccount is nil in a container that has no entry for the agent's user.
var agentAccount = sync.OnceValue(func() *user.User {
	entry, _ := user.LookupId(strconv.Itoa(os.Geteuid()))
	return entry
})

// FindUser resolves a USER: a name, a number, or nothing for the agent's own.
// A number needs no account; without one, it is the number of its only group too.
func FindUser(ctx context.Context, name string) (User, error) {
	if name == "" {
		return User{Env: environment(agentAccount())}, nil
	}
	_, notNumber := strconv.ParseUint(name, 10, 32)
	found, err := inFiles(name, notNumber == nil)
	if errors.Is(err, errNoAccount) {
		found, err = inNameService(ctx, name)
	}
	ids := []string{name, name}
	switch {
	case err == nil:
		ids = append([]string{found.Uid, found.Gid}, found.groups...)
	case !errors.Is(err, errNoAccount):
		return User{}, fmt.Errorf("cannot look up USER %q: %w", name, err)
	case notNumber != nil:
		return User{}, fmt.Errorf("its USER %q is unknown; create it with useradd, or correct USER", name)
	}
	credential, err := credentialOf(name, ids)
	return User{credential, environment(found.User)}, err
}

func environment(entry *user.User) []string {
	if entry == nil {
		return nil
	}
	return []string{"USER=" + entry.Username, "LOGNAME=" + entry.Username, "HOME=" + entry.HomeDir}
}

// credentialOf takes the numbers of the user, of its primary group and of any others.
func credentialOf(name string, numbers []string) (*syscall.Credential, error) {
	var ids []uint32
	for _, text := range numbers {
		id, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, fmt.Errorf("USER %q has a bad ID: %w", name, err)
		}
		ids = append(ids, uint32(id))
	}
	switch self := os.Geteuid(); {
	case self == 0:
		return &syscall.Credential{Uid: ids[0], Gid: ids[1], Groups: ids[2:]}, nil
	case self == int(ids[0]):
		return nil, nil //nolint:nilnil // The command keeps the agent's credential.
	}
	return nil, fmt.Errorf("only root can run a task as USER %q; run the agent as root", name)
}

// inFiles reads /etc/passwd and /etc/group, either of which a container may lack.
func inFiles(name string, number bool) (account, error) {
	lookup := user.Lookup
	if number {
		lookup = user.LookupId
	}
	entry, err := lookup(name)
	if errors.As(err, new(user.UnknownUserError)) || errors.As(err, new(user.UnknownUserIdError)) || errors.Is(err, fs.ErrNotExist) {
		return account{}, errNoAccount
	}
	if err != nil {
		return account{}, err
	}
	groups, err := entry.GroupIds()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return account{}, err
	}
	return account{entry, groups}, nil
}

// inNameService finds the users of LDAP and the like, whom systemd knows, and a
// static program can reach only through another.
func inNameService(ctx context.Context, name string) (account, error) {
	const keyNotFound = 2
	ctx, cancel := context.WithTimeout(ctx, nameServicePatience)
	defer cancel()
	line, err := exec.CommandContext(ctx, "getent", "passwd", "--", name).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == keyNotFound || errors.Is(err, exec.ErrNotFound) {
		return account{}, errNoAccount
	}
	if err != nil {
		return account{}, fmt.Errorf("getent: %w; check the name service", err)
	}
	fields := strings.Split(string(line), ":")
	if len(fields) < 7 {
		return account{}, errors.New("getent gave no whole entry; check the name service")
	}
	entry := &user.User{Username: fields[0], Uid: fields[2], Gid: fields[3], HomeDir: fields[5]}
	groups, err := exec.CommandContext(ctx, "id", "-G", "--", entry.Username).Output()
	if err != nil {
		return account{}, fmt.Errorf("id: %w; check the name service", err)
	}
	return account{entry, strings.Fields(string(groups))}, nil
}
