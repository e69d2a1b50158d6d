package monitor

import (
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/browser"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

var screenshots = flag.String("screenshots", "", "write pictures of the page to this directory")

const shop = `TASK db-a      IS NODE gamma, COMMAND "/srv/db"
TASK db-b      IS NODE beta,  COMMAND "/srv/db"
TASK api       IS NODE alpha, COMMAND "/srv/api"
TASK api-spare IS NODE beta,  COMMAND "/srv/api", SPARE
TASK mailer    IS NODE gamma, COMMAND "/srv/mailer"
TASK queue     IS NODE beta,  COMMAND "/srv/queue"
TASK web       IS NODE alpha, UNIT "nginx.service"
GROUP db IS db-a, db-b, EXCLUSIVE, ADDRESS "` + testhost.SpareIP + `/24" END

IF [ TRANSIENT TASK api ] THEN
    RESTART TASK api
ELIF [ PERMANENT TASK api ] THEN
    STOP TASK api
    START TASK api-spare
FI
ALPHA-COUNT TASK api IS THRESHOLD = 3, EVERY 10 MIN END
NODE TIMEOUT 4 S
`

// openPage has a host open the page, and gives its address through a tunnel, as ssh would make.
func openPage(t *testing.T, lab *testhost.Lab, a *rig.Agent) string {
	web := a.Start(testhost.Command{Args: []string{"relctl", "web", "--port", "7425"}})
	a.Start(testhost.Command{Args: []string{"socat", "TCP-LISTEN:7426,fork,reuseaddr,backlog=64", "TCP:127.0.0.1:7425"}})
	testhost.Eventually(t, "the tunnel", func() error {
		_, err := lab.Observer.Get("http://" + a.IP + ":7426/")
		if err == nil || !strings.Contains(err.Error(), "421") || !strings.HasSuffix(web.Stdout(), "\n") {
			return fmt.Errorf("it gives %w", err)
		}
		return nil
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		to.Close()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := lab.Observer.DialContext(t.Context(), "tcp", a.IP+":7426"); err != nil {
				near.Close()
			} else {
				go pass(near, far)
				go pass(far, near)
			}
		}
	}()
	return strings.Replace(strings.TrimSpace(web.Stdout()), "127.0.0.1:7425", listener.Addr().String(), 1)
}

func picture(t *testing.T, tab *browser.Tab, name string) {
	if *screenshots != "" {
		if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), tab.Screenshot(), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestIncidentOnThreeHosts(t *testing.T) {
	t.Parallel()
	tab := browser.Start(t)
	lab := testhost.NewLab(t)
	agents := rig.Cluster(t, lab, rig.Systemd, "alpha", "beta", "gamma")
	alpha, gamma := agents[0], agents[2]
	for _, a := range agents {
		for _, name := range []string{"db", "api", "mailer", "queue"} {
			a.WriteScript("/srv/"+name, "#!/bin/sh\necho "+name+": ready for connections\nexec sleep infinity")
		}
	}
	draft := strings.Replace(shop, "    START TASK api-spare\n", "    STOP TASK api-spare\n", 1)
	alpha.WriteFile("/root/draft/shop.ariel", draft)
	if found := alpha.Run("relctl", "verify", "/root/draft"); found.Code != 1 || !strings.Contains(found.Stdout, "api") {
		t.Fatalf("verify missed that the spare is never started: %+v", found)
	} else {
		t.Log(found.Stdout)
	}
	alpha.WriteFile("/root/draft/shop.ariel", shop)
	t.Log(alpha.Relctl("verify", "--faults", "1", "/root/draft"))
	t.Log(alpha.Relctl("plan", "/root/draft"))
	alpha.Sh("cp /root/draft/shop.ariel /etc/rel.d; relctl reload")
	tab.Open(openPage(t, lab, alpha))
	for _, name := range []string{"db-a", "api", "mailer", "queue", "web"} {
		alpha.WaitRunning(name)
	}
	tab.WaitText("#summary", "All is well")
	tab.WaitText("#nodes", "on gamma", "leader")

	alpha.WaitSuccessor(alpha.Crash("web"))
	for range 2 {
		alpha.WaitSuccessor(alpha.Crash("api"))
	}
	alpha.Crash("api")
	alpha.WaitRunning("api-spare")
	gamma.Unplug()
	alpha.WaitRunning("db-b")
	if why := alpha.Relctl("why", "gamma"); !strings.Contains(why, "db-b") || !strings.Contains(why, "heard from it") {
		t.Errorf("why does not say what happened, and what moved:\n%s", why)
	} else {
		t.Log(why)
	}
	tab.WaitText("#nodes li", "gamma", "down")
	tab.WaitText("#nodes", "on beta")
	tab.WaitText("#rows tr", string(supervisor.TaskUnknown))
	tab.WaitText("#fired", "2×", "TRANSIENT", "1×", "PERMANENT")
	tab.WaitText("#chains li", "gamma", "db-b")
	tab.Resize(1360, 860)
	picture(t, tab, "timeline")
	tab.Click(`#rows [data-name="api"]`)
	tab.WaitText("#explanation", "shop.ariel:12")
	tab.WaitText("#scores", "permanent from 3")
	picture(t, tab, "task")
	tab.Click(`#nodes [data-name="db"]`)
	tab.WaitText("#explanation", "gamma", "db-b")
	picture(t, tab, "group")
	tab.Press("Escape")

	lab.Partition([]*testhost.Host{alpha.Host}, []*testhost.Host{agents[1].Host})
	tab.WaitText("#problems", "alpha is out of touch", string(control.NoLease))
	alpha.Crash("web")
	tab.WaitText("#chains li", "web", "not stored yet")
	tab.Prefer("dark")
	picture(t, tab, "stale")
	tab.Resize(390, 1500)
	picture(t, tab, "phone")
}
