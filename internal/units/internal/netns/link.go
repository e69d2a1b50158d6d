package netns

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// taskLink is the task's end of the veth pair.
const taskLink = "eth0"

// HostAddress is the address that the host takes opposite a task's: the first
// usable one of the prefix that is not the task's own.
func HostAddress(task netip.Prefix) (netip.Prefix, error) {
	address := task.Addr()
	if !task.IsValid() || address.Is4In6() || !address.IsGlobalUnicast() && !address.IsLinkLocalUnicast() {
		return netip.Prefix{}, fmt.Errorf("NETWORK %s is not a unicast address; write one like 10.90.0.2/30", task)
	}
	hostBits := address.BitLen() - task.Bits()
	if hostBits == 0 || task.Bits() == 0 {
		return netip.Prefix{}, fmt.Errorf("NETWORK %s is not a subnet that the task and the host can share; use /30 or, for IPv6, /126", task)
	}
	host := task.Masked().Addr()
	if pointToPoint := hostBits == 1; !pointToPoint {
		if address == host || address.Is4() && !task.Contains(address.Next()) {
			return netip.Prefix{}, fmt.Errorf("NETWORK %s is the subnet's own or broadcast address; try %s", task, netip.PrefixFrom(host.Next().Next(), task.Bits()))
		}
		host = host.Next()
	}
	if host == address {
		host = host.Next()
	}
	return netip.PrefixFrom(host, task.Bits()), nil
}

// Ensure mounts on path a namespace that has the given address and a default
// route through the host, and brings its link up. It keeps whatever is already
// right.
func Ensure(path string, address netip.Prefix) error {
	host, err := HostAddress(address)
	if err != nil {
		return err
	}
	link, err := netlink.LinkByName(linkName(path))
	if err != nil || link.Attrs().Alias != address.String() || !Exists(path) {
		if err := EnsureEmpty(path); err != nil {
			return err
		}
		if err := createLink(path, address, host); err != nil {
			return fmt.Errorf("cannot set up NETWORK %s: %w", address, errors.Join(err, removeLink(path)))
		}
	}
	return SetLink(path, true)
}

// SetLink connects the namespace to the host, or cuts it off. It acts on the
// host's end, which the task cannot reach.
func SetLink(path string, up bool) error {
	link, err := netlink.LinkByName(linkName(path))
	if err == nil && up {
		err = raise(link)
	} else if err == nil {
		err = netlink.LinkSetDown(link)
	}
	if err != nil {
		return fmt.Errorf("cannot switch link %s: %w", linkName(path), err)
	}
	return nil
}

// raise sets the address every time, because a link that goes down loses its
// IPv6 addresses.
func raise(link netlink.Link) error {
	task, err := netip.ParsePrefix(link.Attrs().Alias)
	if err != nil {
		return err
	}
	host, err := HostAddress(task)
	if err != nil {
		return err
	}
	return configure(link, host)
}

func createLink(path string, task, host netip.Prefix) error {
	if err := removeLink(path); err != nil {
		return err
	}
	if err := checkUnused(task); err != nil {
		return err
	}
	namespace, err := os.Open(path)
	if err != nil {
		return err
	}
	defer namespace.Close()
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName, pair.PeerNamespace = linkName(path), taskLink, netlink.NsFd(namespace.Fd())
	if err := netlink.LinkAdd(pair); err != nil {
		return fmt.Errorf("cannot create a veth pair: %w", err)
	}
	err = Do(path, func() error {
		link, err := netlink.LinkByName(taskLink)
		if err != nil {
			return err
		}
		if err := configure(link, task); err != nil {
			return err
		}
		return netlink.RouteReplace(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: host.Addr().AsSlice()})
	})
	if err != nil {
		return err
	}
	// The alias comes last: it says that the pair is complete, and for what address.
	return netlink.LinkSetAlias(pair, task.String())
}

// checkUnused refuses a subnet that would take traffic from one of the host's.
func checkUnused(subnet netip.Prefix) error {
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return err
	}
	for _, address := range addresses {
		if used, err := netip.ParsePrefix(address.String()); err == nil && used.Overlaps(subnet) {
			return fmt.Errorf("it overlaps %s, which this host already uses; choose another subnet", used)
		}
	}
	return nil
}

func configure(link netlink.Link, prefix netip.Prefix) error {
	address := &netlink.Addr{IPNet: &net.IPNet{
		IP:   prefix.Addr().AsSlice(),
		Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen()),
	}}
	if prefix.Addr().Is6() {
		// Duplicate detection would keep the address unusable for a second.
		address.Flags = unix.IFA_F_NODAD
	}
	if err := netlink.LinkSetUp(link); err != nil {
		return err
	}
	return netlink.AddrReplace(link, address)
}

func removeLink(path string) error {
	link, err := netlink.LinkByName(linkName(path))
	if errors.As(err, &netlink.LinkNotFoundError{}) {
		return nil
	}
	if err != nil {
		return err
	}
	return netlink.LinkDel(link)
}

// linkName fills the 15 bytes that an interface's name may have.
func linkName(path string) string {
	sum := sha256.Sum256([]byte(path))
	return fmt.Sprintf("rel%x", sum[:6])
}
