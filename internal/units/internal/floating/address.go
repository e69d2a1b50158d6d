// Package floating adds, announces and removes addresses that move between hosts.
//
// A floating address is known by its lifetimes: never permanent, and deprecated
// from the start, which also keeps IPv6 from choosing it as a source. Any other
// address is the host's own, and is left alone.
package floating

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// longest stands for no expiry. A permanent address would look like the host's own.
const longest = 20 * 365 * 24 * time.Hour

// Hold adds or refreshes an address. Its lifetime is rounded up to whole seconds.
func Hold(prefix netip.Prefix, lifetime time.Duration) error {
	if err := hold(prefix, lifetime); err != nil {
		return fmt.Errorf("cannot hold address %s: %w", prefix, err)
	}
	return nil
}

func hold(prefix netip.Prefix, lifetime time.Duration) error {
	if !prefix.IsValid() || prefix.Bits() == 0 || !prefix.Addr().IsGlobalUnicast() || prefix.Addr().Is4In6() {
		return errors.New("it is not a unicast address; write one like 10.0.0.100/24")
	}
	if lifetime < 0 {
		return errors.New("its lifetime is already over")
	}
	if lifetime == 0 || lifetime > longest {
		lifetime = longest
	}
	present, err := list(prefix.Addr())
	if err != nil {
		return err
	}
	index := 0
	for _, found := range present {
		if prefixOf(found).Addr() != prefix.Addr() {
			continue
		}
		if !isFloating(found) {
			return errors.New("this host has it in its own network configuration; remove it there, or choose another")
		}
		if prefixOf(found) == prefix {
			index = found.LinkIndex
		} else if err := remove(found); err != nil {
			return err
		}
	}
	if index == 0 {
		if index, err = chooseLink(prefix.Addr(), present); err != nil {
			return err
		}
	}
	address := netlink.Addr{
		IPNet:     &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())},
		LinkIndex: index,
		ValidLft:  int((lifetime + time.Second - 1) / time.Second),
	}
	if prefix.Addr().Is6() {
		// The route to the subnet is the host's, and must not expire with this address.
		address.Flags = unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE
	}
	return netlink.AddrReplace(linkAt(index), &address)
}

// Drop removes a floating address, if this host has it.
func Drop(prefix netip.Prefix) error {
	held, err := find(prefix.Addr())
	for _, found := range held {
		err = errors.Join(err, remove(found))
	}
	if err != nil {
		return fmt.Errorf("cannot drop address %s: %w", prefix, err)
	}
	return nil
}

func remove(found netlink.Addr) error {
	err := netlink.AddrDel(linkAt(found.LinkIndex), &netlink.Addr{IPNet: found.IPNet})
	if errors.Is(err, unix.EADDRNOTAVAIL) {
		return nil // It expired meanwhile.
	}
	return err
}

// chooseLink prefers the narrowest of the host's subnets, then the route to the address.
func chooseLink(address netip.Addr, present []netlink.Addr) (int, error) {
	index, bits := 0, -1
	for _, found := range present {
		if subnet := prefixOf(found); subnet.Contains(address) && subnet.Bits() > bits {
			index, bits = found.LinkIndex, subnet.Bits()
		}
	}
	if index != 0 {
		return index, nil
	}
	routes, err := netlink.RouteGet(address.AsSlice())
	if err != nil || len(routes) == 0 {
		return 0, errors.New("no subnet or route of this host covers it; choose an address in one of its subnets")
	}
	return routes[0].LinkIndex, nil
}

func find(address netip.Addr) ([]netlink.Addr, error) {
	present, err := list(address)
	var held []netlink.Addr
	for _, found := range present {
		if prefixOf(found).Addr() == address && isFloating(found) {
			held = append(held, found)
		}
	}
	return held, err
}

// list returns the host's addresses of the same family as the given one.
func list(like netip.Addr) (present []netlink.Addr, err error) {
	family := netlink.FAMILY_V6
	if like.Is4() {
		family = netlink.FAMILY_V4
	}
	for range 10 {
		if present, err = netlink.AddrList(nil, family); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return present, err
}

func isFloating(found netlink.Addr) bool {
	return found.Flags&unix.IFA_F_PERMANENT == 0 && found.PreferedLft == 0
}

func prefixOf(found netlink.Addr) netip.Prefix {
	address, _ := netip.AddrFromSlice(found.IP)
	bits, _ := found.Mask.Size()
	return netip.PrefixFrom(address.Unmap(), bits)
}

func linkAt(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}
