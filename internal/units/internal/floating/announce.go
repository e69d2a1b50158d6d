package floating

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const ethernetAddressLength = 6

// Announce tells the neighbours that a held address is now here.
func Announce(prefix netip.Prefix) error {
	if err := announce(prefix.Addr()); err != nil {
		return fmt.Errorf("cannot announce address %s: %w", prefix, err)
	}
	return nil
}

func announce(address netip.Addr) error {
	held, err := find(address)
	if err != nil {
		return err
	}
	if len(held) == 0 {
		return errors.New("this host does not hold it")
	}
	link, err := net.InterfaceByIndex(held[0].LinkIndex)
	if err != nil {
		return err
	}
	if len(link.HardwareAddr) != ethernetAddressLength {
		return nil // A tunnel has no neighbours to tell.
	}
	if address.Is4() {
		return sendARP(link, address)
	}
	return sendAdvertisement(link, address)
}

// sendARP sends both a request and a reply, since some devices heed only one.
func sendARP(link *net.Interface, address netip.Addr) error {
	socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	everyone := &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP)),
		Ifindex:  link.Index,
		Halen:    ethernetAddressLength,
		Addr:     [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
	}
	const request, reply = 1, 2
	for _, operation := range []byte{request, reply} {
		ipv4OverEthernet := []byte{0, 1, 8, 0, ethernetAddressLength, 4, 0, operation}
		packet := slices.Concat(ipv4OverEthernet, link.HardwareAddr, address.AsSlice(), link.HardwareAddr, address.AsSlice())
		if err := unix.Sendto(socket, packet, 0, everyone); err != nil {
			return err
		}
	}
	return nil
}

// sendAdvertisement sends an unsolicited neighbour advertisement. The kernel
// fills in the checksum.
func sendAdvertisement(link *net.Interface, address netip.Addr) error {
	socket, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_ICMPV6)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	// Receivers drop an advertisement with any other hop limit.
	if err := unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 255); err != nil {
		return err
	}
	const advertisement, override, targetLinkAddress = 136, 0x20, 2
	packet := slices.Concat([]byte{advertisement, 0, 0, 0, override, 0, 0, 0}, address.AsSlice(), []byte{targetLinkAddress, 1}, link.HardwareAddr)
	everyone := &unix.SockaddrInet6{Addr: netip.IPv6LinkLocalAllNodes().As16(), ZoneId: uint32(link.Index)}
	// The kernel may not have finished setting a new address up.
	if err := unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1); err != nil {
		return err
	}
	source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: address.As16(), Ifindex: uint32(link.Index)})
	return unix.Sendmsg(socket, packet, source, everyone, 0)
}
