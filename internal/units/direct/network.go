package direct

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"

	"rel/internal/units"
	"rel/internal/units/internal/netns"
)

// networkKind is the network namespace that an instance started in.
type networkKind string

const (
	hostNetwork networkKind = ""
	ownNetwork  networkKind = "own"
	noNetwork   networkKind = "none"
)

func (t *task) namespacePath() string      { return t.driver.runtimePath(filepath.Join("netns", t.key)) }
func (t *task) emptyNamespacePath() string { return t.namespacePath() + ".empty" }

func (t *task) prepareNetwork(options units.StartOptions) (kind networkKind, namespace string, err error) {
	switch {
	case options.Isolated:
		return noNetwork, t.emptyNamespacePath(), errors.Join(netns.Remove(t.namespacePath()), netns.EnsureEmpty(t.emptyNamespacePath()))
	case t.spec.Network.IsValid():
		return ownNetwork, t.namespacePath(), netns.Ensure(t.namespacePath(), t.spec.Network)
	default:
		return hostNetwork, "", netns.Remove(t.namespacePath())
	}
}

func (t *task) Isolate(_ context.Context, isolated bool) error {
	verb := "reconnect"
	if isolated {
		verb = "isolate"
	}
	return t.locked(verb, func() error {
		switch last := &t.Last; {
		case !last.Live && isolated && t.members != nil:
			// An instance that died while no agent ran may have left processes.
			return t.members.Kill()
		case !last.Live:
			return nil
		case last.Network == ownNetwork:
			return netns.SetLink(t.namespacePath(), !isolated)
		case last.Network == noNetwork && isolated:
			return nil
		case last.Network == noNetwork:
			return units.ErrNeedsRestart
		case last.Cgroup != "":
			return t.filter(isolated)
		case isolated:
			return errors.New("it has neither a cgroup nor a NETWORK; run the agent as root, or stop the task instead")
		default:
			return nil
		}
	})
}

// filter remembers every attempt, so that an agent without the privilege to
// filter need not fail at lifting a filter that was never there.
func (t *task) filter(drop bool) error {
	if !drop && !t.Last.Filtered {
		return nil
	}
	before := t.Last.Filtered
	t.Last.Filtered = true
	t.commit(durable)
	err := t.Last.Cgroup.DropPackets(drop)
	if err == nil {
		t.Last.Filtered = drop
	} else if errors.Is(err, fs.ErrPermission) {
		t.Last.Filtered = before
	}
	t.commit(durable)
	return err
}
