package monitor

import (
	"fmt"
	"strings"
	"testing"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

func TestReadersMayOpenThePage(t *testing.T) {
	t.Parallel()
	a := rig.Alone(t, rig.Systemd)
	a.Sh("useradd --groups rel reader")
	web := func(user string, options ...string) testhost.Command {
		return testhost.Command{Args: append([]string{"relctl", "web"}, options...), User: user}
	}
	refused := func(c testhost.Command, reason string) {
		t.Helper()
		if r := a.Exec(c); r.Code != 1 || !strings.Contains(r.Stderr, reason) {
			t.Errorf("%q as %s: %+v", c.Args, c.User, r)
		}
	}
	waitPorts := func(n int) {
		t.Helper()
		a.WaitFor(fmt.Sprintf(`ports=$(ss -Hltnp | grep reld || true)
			[ "$(echo "$ports" | grep -c reld)" = %d ] && [ "$(echo "$ports" | grep -c ' 127.0.0.1:')" = %[1]d ]`, n))
	}
	a.Status()
	waitPorts(0)
	refused(web("nobody"), "permission denied")
	refused(web("reader", "--port", "80"), "only root may open a port below 1024")
	var last *testhost.Process
	for range 8 {
		last = a.Start(web("reader"))
	}
	waitPorts(8)
	refused(web("reader"), "8 monitor pages are open already")
	a.Start(web(""))
	waitPorts(9)
	last.Stop()
	waitPorts(8)
}
