package hub

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"
)

const greeting = "rel-standby/1\n"

// Standby holds the ports that a host will need as a voter, and greets whoever knocks.
// A new store forms only when all its voters meet, so the log must not move to a host
// that a firewall hides or whose ports are taken.
type Standby []net.Listener

// Stand opens the ports. It greets only while ready holds.
func Stand(ready func() bool, addresses ...netip.AddrPort) (Standby, error) {
	var s Standby
	for _, address := range addresses {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
		if err != nil {
			s.Close()
			return nil, err
		}
		s = append(s, listener)
		go greet(listener, ready)
	}
	return s, nil
}

func greet(listener net.Listener, ready func() bool) {
	for {
		visitor, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(dialTimeout)
			continue
		}
		if ready() {
			_, _ = io.WriteString(visitor, greeting)
		}
		_ = visitor.Close()
	}
}

// Close frees the ports.
func (s Standby) Close() {
	for _, listener := range s {
		_ = listener.Close()
	}
}

// Knock reports why no ready Standby answers at an address.
func Knock(ctx context.Context, address netip.AddrPort) error {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address.String())
	if err != nil {
		return err
	}
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(time.Second))
	if answer, _ := io.ReadAll(io.LimitReader(socket, int64(len(greeting)))); string(answer) != greeting {
		return errors.New("no agent that is ready to vote answers at " + address.String())
	}
	return nil
}
