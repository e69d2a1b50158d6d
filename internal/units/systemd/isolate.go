package systemd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"rel/internal/units"
	"rel/internal/units/internal/cgroup"
	"rel/internal/units/internal/kernel"
	"rel/internal/units/internal/netns"
	"rel/internal/units/internal/sdbus"
)

// The namespaces in a task's runtime directory.
const (
	linkedNamespace = "network"
	emptyNamespace  = "no-network"
)

// addressRule is an entry of IPAddressAllow or IPAddressDeny.
type addressRule struct {
	Family  int32
	Address []byte
	Bits    uint32
}

// namespace is where the next instance starts, or empty for the host's.
func (t *task) namespace(v state) string {
	switch {
	case v.Isolated:
		return t.file(emptyNamespace)
	case v.spec.Network.IsValid():
		return t.file(linkedNamespace)
	}
	return ""
}

func (t *task) prepareNamespace(v state) error {
	switch {
	case v.Isolated:
		return netns.EnsureEmpty(t.file(emptyNamespace))
	case v.spec.Network.IsValid():
		return netns.Ensure(t.file(linkedNamespace), v.spec.Network)
	}
	return netns.Remove(t.file(linkedNamespace))
}

// runsIn reports whether the current instance is in one of the task's namespaces.
func (t *task) runsIn(v state, namespace string) bool {
	pid := v.MainPID
	if pid == 0 {
		pid = v.ControlPID
	}
	its, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", pid))
	if err != nil {
		return false
	}
	ours, err := os.Stat(t.file(namespace))
	return err == nil && os.SameFile(its, ours)
}

func (t *task) Isolate(ctx context.Context, isolated bool) error {
	if isolated {
		if err := t.cut(ctx); err != nil {
			return fmt.Errorf("cannot isolate %s: %w", t.name, err)
		}
	} else if err := t.reconnect(ctx); err != nil {
		return fmt.Errorf("cannot reconnect %s: %w", t.name, err)
	}
	return nil
}

func (t *task) cut(ctx context.Context) error {
	if err := t.setLink(false); err != nil {
		return err
	}
	// The second round is for an instance that somebody started during the first.
	for checked := units.InstanceID("none yet"); ; {
		v := t.view()
		if v.Current.ID == checked {
			return nil
		}
		checked = v.Current.ID
		filter := checked != "" && !t.runsIn(v, linkedNamespace) && !t.runsIn(v, emptyNamespace)
		if err := t.setIsolation(ctx, true, filter); err != nil {
			return err
		}
		if filter {
			if err := t.verifyFilter(ctx); err != nil {
				return err
			}
		}
	}
}

func (t *task) reconnect(ctx context.Context) error {
	if err := t.setIsolation(ctx, false, false); err != nil {
		return err
	}
	if err := t.setLink(true); err != nil {
		return err
	}
	if t.runsIn(t.view(), emptyNamespace) {
		return units.ErrNeedsRestart
	}
	return nil
}

func (t *task) setLink(up bool) error {
	if !netns.Exists(t.file(linkedNamespace)) {
		return nil
	}
	return netns.SetLink(t.file(linkedNamespace), up)
}

func (t *task) setIsolation(ctx context.Context, isolated, filtered bool) error {
	v := t.view()
	if t.adopted == "" && (filtered || v.Filtered) {
		denied := []addressRule{}
		if filtered {
			denied = []addressRule{{unix.AF_INET, make([]byte, 4), 0}, {unix.AF_INET6, make([]byte, 16), 0}}
		}
		t.defined = nil
		err := t.d.link.manage(ctx, "SetUnitProperties", t.unit(), true, []sdbus.Setting{sdbus.Set("IPAddressDeny", denied)})
		if err != nil && !sdbus.Is(err, sdbus.NoSuchUnit) {
			return err
		}
	}
	t.remember(func() { t.Isolated, t.Filtered = isolated, filtered })
	return t.configure(ctx)
}

// verifyFilter looks for every way past IPAddressDeny, about which systemd is silent.
func (t *task) verifyFilter(ctx context.Context) error {
	dir, err := t.locate(ctx)
	if err != nil {
		return err
	}
	if err := errors.Join(t.checkRules(ctx), t.checkSockets(ctx)); err != nil {
		return err
	}
	if !kernel.Populated(dir) {
		if v := t.view(); v.SubState == "exited" {
			return fmt.Errorf("%s has no process of its own; name the unit that runs the daemon", t.unit())
		}
		return nil
	}
	filtered, err := cgroup.Group(dir).Filtered()
	if err == nil && !filtered {
		err = errors.New("systemd has attached no filter")
	}
	if err != nil && kernel.Populated(dir) {
		return fmt.Errorf("%w; use a kernel or container that allows cgroup BPF, or give the task a NETWORK", err)
	}
	return nil
}

func (t *task) checkRules(ctx context.Context) error {
	denied, err := property[[]addressRule](ctx, t.d.link, t.path(), sdbus.Service, "IPAddressDeny")
	if err != nil {
		return err
	}
	if len(denied) == 0 && t.view().Current.ID != "" {
		return fmt.Errorf("another drop-in clears IPAddressDeny; see systemctl cat %s", t.unit())
	}
	slice, err := t.serviceText(ctx, "Slice")
	if err != nil {
		return err
	}
	for _, unit := range append(slicesDownTo(slice), "-.slice", t.unit()) {
		iface := sdbus.Slice
		if unit == t.unit() {
			iface = sdbus.Service
		}
		allowed, err := property[[]addressRule](ctx, t.d.link, sdbus.UnitPath(unit), iface, "IPAddressAllow")
		if err != nil {
			return err
		}
		if len(allowed) > 0 {
			return fmt.Errorf("IPAddressAllow of %s lets traffic through; remove it, or give the task a NETWORK", unit)
		}
	}
	return nil
}

// checkSockets refuses a unit with sockets from systemd, which belong to another cgroup.
func (t *task) checkSockets(ctx context.Context) error {
	triggers, err := property[[]string](ctx, t.d.link, t.path(), sdbus.Unit, "TriggeredBy")
	if err != nil {
		return err
	}
	for _, unit := range triggers {
		if !strings.HasSuffix(unit, ".socket") {
			continue
		}
		listens, err := property[[]struct{ Kind, Address string }](ctx, t.d.link, sdbus.UnitPath(unit), sdbus.Socket, "Listen")
		if err != nil {
			return err
		}
		active, err := property[string](ctx, t.d.link, sdbus.UnitPath(unit), sdbus.Unit, "ActiveState")
		if err != nil {
			return err
		}
		for _, listen := range listens {
			if active == "active" && strings.Contains(listen.Address, ":") && strings.IndexAny(listen.Address, "/@") != 0 {
				return fmt.Errorf("%s listens on %s for it, beyond the filter's reach; stop both units instead", unit, listen.Address)
			}
		}
	}
	return nil
}
