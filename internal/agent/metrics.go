package agent

import (
	"errors"
	"net"
	"net/netip"
	"strconv"
)

// MetricsAddress is IP:PORT, localhost:PORT, or :PORT for all of the host's addresses.
type MetricsAddress string

// Set takes an address that has one of those forms.
func (m *MetricsAddress) Set(text string) error {
	host, port, err := net.SplitHostPort(text)
	if err == nil && host != "" && host != "localhost" {
		_, err = netip.ParseAddr(host)
	}
	if number, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || number == 0 {
		return errors.New("it is an IP address and a port, such as 127.0.0.1:7424, or :7424 for all addresses")
	}
	*m = MetricsAddress(text)
	return nil
}
