package features

import (
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
)

// talkInterval is how often each flow is used.
const talkInterval = 100 * time.Millisecond

// flows are the ways in which a peer can be reached. A message is one byte, the index of its flow.
var flows = [...]string{"established4", "established6", "new4", "new6", "udp4", "udp6"}

// flowsTo lists the flows of an address's family.
func flowsTo(address string) []string {
	family := "4"
	if strings.Contains(address, ":") {
		family = "6"
	}
	return []string{"established" + family, "new" + family, "udp" + family}
}

// talk SOCKET PORT PEER... listens on a port, and sends to the same port of its
// peers. Nothing is echoed, so a leak in one direction shows. Whoever connects to
// the Unix socket learns by which flows something has arrived since the last asked.
func talk(args []string) error {
	socket, port, peers := args[0], args[1], args[2:]
	var arrived [len(flows)]atomic.Bool
	drain := func(conn io.ReadCloser) {
		defer conn.Close()
		for message := []byte{0}; ; arrived[message[0]].Store(true) {
			if _, err := conn.Read(message); err != nil {
				return
			}
		}
	}
	packets, err := net.ListenPacket("udp", ":"+port)
	if err != nil {
		return err
	}
	go drain(packets.(*net.UDPConn))
	listener, err := net.Listen("tcp", ":"+port)
	if err != nil {
		return err
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go drain(conn)
		}
	}()
	for _, peer := range peers {
		for _, flow := range flowsTo(peer) {
			go keepSending(flow, net.JoinHostPort(peer, port))
		}
	}

	_ = os.Remove(socket) // The last instance's, if any.
	askers, err := net.Listen("unix", socket)
	if err != nil {
		return err
	}
	for {
		conn, err := askers.Accept()
		if err != nil {
			return err
		}
		for i, flow := range flows {
			if arrived[i].Swap(false) {
				fmt.Fprintln(conn, flow)
			}
		}
		conn.Close()
	}
}

func keepSending(flow, address string) {
	network := "tcp"
	if strings.HasPrefix(flow, "udp") {
		network = "udp"
	}
	message := []byte{byte(slices.Index(flows[:], flow))}
	for range time.Tick(talkInterval) {
		conn, err := net.DialTimeout(network, address, time.Second)
		if err != nil {
			continue
		}
		for _, err = conn.Write(message); err == nil && strings.HasPrefix(flow, "established"); _, err = conn.Write(message) {
			time.Sleep(talkInterval)
		}
		conn.Close()
	}
}

// A conversation is the traffic between a task and a peer that both run talk.
type conversation struct {
	task  string
	flows []string
	// askTask and askPeer give the answer of each one's Unix socket.
	askTask, askPeer func() string
}

// arrivals lists the flows that have carried something in to the task, or out of it, since the last call.
func (c conversation) arrivals() (arrived []string) {
	for direction, ask := range map[string]func() string{"in ": c.askTask, "out ": c.askPeer} {
		for _, flow := range strings.Fields(ask()) {
			arrived = append(arrived, direction+flow)
		}
	}
	return arrived
}

func expectTraffic(t *testing.T, when string, conversations ...conversation) {
	t.Helper()
	for _, c := range conversations {
		c.arrivals()
	}
	for _, c := range conversations {
		var missing []string
		for _, flow := range c.flows {
			missing = append(missing, "in "+flow, "out "+flow)
		}
		testhost.Eventually(t, "the traffic of "+c.task+" "+when, func() error {
			arrived := c.arrivals()
			if missing = slices.DeleteFunc(missing, func(flow string) bool { return slices.Contains(arrived, flow) }); len(missing) > 0 {
				return fmt.Errorf("nothing passes by %q", missing)
			}
			return nil
		})
	}
}

// expectCut passes over what was on its way, and then expects silence.
func expectCut(t *testing.T, when string, conversations ...conversation) {
	t.Helper()
	for range 2 {
		time.Sleep(talkInterval)
		for _, c := range conversations {
			c.arrivals()
		}
	}
	expectSilence(t, when, conversations...)
}

// expectSilence allows nothing to have passed since the last look, nor for a while to come.
func expectSilence(t *testing.T, when string, conversations ...conversation) {
	t.Helper()
	time.Sleep(5 * talkInterval)
	for _, c := range conversations {
		if arrived := c.arrivals(); len(arrived) > 0 {
			t.Errorf("%s, %s has traffic by %q", when, c.task, arrived)
		}
	}
}
