package testhost

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// Every lab is 10.77.0.0/24 and fd77::/64. Hosts are numbered from 1, in the
// order of their first boot, and their one interface is [Interface].
const (
	Interface = "eth0"

	// SpareIP and SpareIP6 belong to no host: use them as floating addresses.
	SpareIP  = "10.77.0.200"
	SpareIP6 = "fd77::200"

	maxHosts       = 199
	observerNumber = 254
)

func ip4(number int) string { return fmt.Sprintf("10.77.0.%d", number) }
func ip6(number int) string { return fmt.Sprintf("fd77::%d", number) }
func mac(number int) string { return fmt.Sprintf("02:77:00:00:00:%02x", number) }

func namespacePath(name string) string { return filepath.Join("/run/netns", name) }

func deleteNamespace(name string) error {
	if _, err := os.Stat(namespacePath(name)); os.IsNotExist(err) {
		return nil
	}
	_, err := output("ip", "netns", "delete", name)
	return err
}

// configure runs ip commands in a network namespace.
func configure(namespace string, commands ...string) error {
	_, err := outputFrom(strings.Join(commands, "\n")+"\n",
		"nsenter", "--net="+namespacePath(namespace), "ip", "-batch", "-")
	return err
}

func bringUp(namespace, device string, number int) error {
	return configure(namespace,
		"link set lo up",
		fmt.Sprintf("address add %s/24 dev %s", ip4(number), device),
		fmt.Sprintf("address add %s/64 dev %s nodad", ip6(number), device),
		"link set "+device+" up")
}

// createSwitch makes the bridge. The observer is the bridge's own interface, so
// its traffic is never forwarded and the filters do not apply to it.
func (l *Lab) createSwitch() error {
	if _, err := output("ip", "netns", "add", l.place.name); err != nil {
		return err
	}
	if err := configure(l.place.name, "link add switch address "+mac(observerNumber)+" type bridge mcast_snooping 0"); err != nil {
		return err
	}
	if err := bringUp(l.place.name, "switch", observerNumber); err != nil {
		return err
	}
	return l.nft("add table bridge lab\nadd chain bridge lab faults { type filter hook forward priority 0; }")
}

func (l *Lab) nft(script string) error {
	_, err := outputFrom(script+"\n", "nsenter", "--net="+namespacePath(l.place.name), "nft", "-f", "-")
	return err
}

func dropRule(from, to *Host, condition string) string {
	return fmt.Sprintf("add rule bridge lab faults iifname %q oifname %q %s drop\n", from.port(), to.port(), condition)
}

// Block drops every frame from one host to another, in that direction only.
func (l *Lab) Block(from, to *Host) {
	l.t.Helper()
	l.must(l.nft(dropRule(from, to, "")))
}

// Partition cuts every host of one side from every host of the other, both
// ways. A host that is on neither side still sees both.
func (l *Lab) Partition(side, otherSide []*Host) {
	l.t.Helper()
	var rules strings.Builder
	for _, a := range side {
		for _, b := range otherSide {
			rules.WriteString(dropRule(a, b, "") + dropRule(b, a, ""))
		}
	}
	l.must(l.nft(rules.String()))
}

// Lose drops a share of the frames from one host to another, at random.
func (l *Lab) Lose(from, to *Host, percent int) {
	l.t.Helper()
	l.must(l.nft(dropRule(from, to, fmt.Sprintf("numgen random mod 100 <= %d", percent-1))))
}

// Heal undoes every Block, Partition and Lose. It plugs no cable back in.
func (l *Lab) Heal() {
	l.t.Helper()
	l.must(l.nft("flush chain bridge lab faults"))
}

// Unplug pulls the host's cable at the switch: the host keeps its carrier, and
// not even the observer reaches it. The cable stays out across boots.
func (h *Host) Unplug() {
	h.lab.t.Helper()
	h.lab.must(h.setUnplugged(true))
}

// Plug undoes Unplug.
func (h *Host) Plug() {
	h.lab.t.Helper()
	h.lab.must(h.setUnplugged(false))
}

func (h *Host) setUnplugged(unplugged bool) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.unplugged = unplugged
	return h.updatePort()
}

// A station is a place on the lab's network: a namespace, and a cable to the switch.
type station struct {
	Name    string
	IP, IP6 string

	lab    *Lab
	number int
}

var stationName = regexp.MustCompile(`^[a-z][a-z0-9-]{0,30}$`)

// addStation needs the lab's mutex.
func (l *Lab) addStation(name string) (station, error) {
	switch {
	case !stationName.MatchString(name):
		return station{}, fmt.Errorf("cannot add %q: a host's name must match %s", name, stationName)
	case slices.Contains(l.names, name):
		return station{}, fmt.Errorf("cannot add %s twice; use PowerOn", name)
	case len(l.names) == maxHosts:
		return station{}, fmt.Errorf("cannot add %s: a lab holds %d hosts", name, maxHosts)
	}
	l.names = append(l.names, name)
	number := len(l.names)
	return station{Name: name, IP: ip4(number), IP6: ip6(number), lab: l, number: number}, nil
}

func (s station) port() string      { return fmt.Sprintf("port%d", s.number) }
func (s station) namespace() string { return s.lab.place.name + "-" + s.Name }

// updatePort connects the host to the switch if it should be heard. The kernel
// would go on answering for a frozen or killed host, which no real one does.
func (h *Host) updatePort() error {
	if h.boot == nil {
		return nil
	}
	master := "master switch"
	if h.unplugged || h.boot.paused || h.boot.cut {
		master = "nomaster"
	}
	return configure(h.lab.place.name, fmt.Sprintf("link set %s %s up", h.port(), master))
}

// createNetwork gives the host a new network namespace, so that no address or
// packet filter survives a boot.
func (s station) createNetwork() error {
	if _, err := output("ip", "netns", "add", s.namespace()); err != nil {
		return err
	}
	if err := configure(s.lab.place.name, fmt.Sprintf("link add %s type veth peer name %s address %s netns %s",
		s.port(), Interface, mac(s.number), s.namespace())); err != nil {
		return err
	}
	return bringUp(s.namespace(), Interface, s.number)
}

func (s station) removeNetwork() error {
	if err := configure(s.lab.place.name, "link delete "+s.port()); err != nil {
		return err
	}
	return deleteNamespace(s.namespace())
}
