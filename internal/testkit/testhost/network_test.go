package testhost

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

func ping(from *Host, address string) error {
	return from.Run("ping", "-c1", "-W0.3", address).Err
}

func TestNetworkFaults(t *testing.T) {
	t.Parallel()
	lab := NewLab(t)
	hosts := lab.BootAll("alpha", "beta", "gamma")
	a, b, c := hosts[0], hosts[1], hosts[2]
	reaches := func(from *Host, addresses ...string) {
		t.Helper()
		for _, address := range addresses {
			Eventually(t, from.Name+" to reach "+address, func() error { return ping(from, address) })
		}
	}
	misses := func(from *Host, addresses ...string) {
		t.Helper()
		for _, address := range addresses {
			if ping(from, address) == nil {
				t.Errorf("%s reaches %s", from.Name, address)
			}
		}
	}
	reaches(a, b.IP, b.IP6, c.IP, lab.Observer.IP, lab.Observer.IP6)

	lab.Partition([]*Host{a}, []*Host{b})
	misses(a, b.IP, b.IP6)
	reaches(c, a.IP, b.IP)
	reaches(a, lab.Observer.IP)
	lab.Heal()
	reaches(a, b.IP)

	lab.Lose(a, b, 50)
	if summary := a.Run("ping", "-qc60", "-i0.002", "-W0.3", b.IP).Stdout; strings.Contains(summary, " 0 received") || strings.Contains(summary, " 60 received") {
		t.Errorf("with half the frames lost: %s", summary)
	}
	lab.Heal()

	for _, h := range []*Host{a, b} {
		h.Start(Command{Args: []string{"socat", "-u", "UDP-RECV:9", "CREATE:/run/heard"}})
		h.WaitFor("ss -Hlun sport 9 | grep -q .")
	}
	lab.Block(a, b)
	a.Sh("echo from-a | socat -u - UDP-SENDTO:" + b.IP + ":9")
	b.Sh("echo from-b | socat -u - UDP-SENDTO:" + a.IP + ":9")
	a.WaitFor("grep from-b /run/heard")
	b.Sh("test ! -s /run/heard")
	lab.Heal()

	a.Unplug()
	a.Reboot()
	misses(a, c.IP, lab.Observer.IP)
	a.Plug()
	reaches(a, c.IP)
}

func TestPowerCutSendsNoReset(t *testing.T) {
	t.Parallel()
	lab := NewLab(t)
	h := lab.Boot("alpha")
	h.MustRun("systemctl", "start", "nginx")
	var conn net.Conn
	Eventually(t, "a connection", func() (err error) {
		conn, err = lab.Observer.DialContext(context.Background(), "tcp", net.JoinHostPort(h.IP6, "80"))
		return err
	})
	defer conn.Close()
	h.PowerCut()
	lab.must(conn.SetReadDeadline(time.Now().Add(300 * time.Millisecond)))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the peer noticed the power cut: %v", err)
	}
}
