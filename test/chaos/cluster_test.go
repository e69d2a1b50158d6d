package chaos

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
)

const (
	stateDir = "/var/lib/rel"
	// absentPath keeps a dead agent from being started again while it exists.
	absentPath = "/run/agent-absent"
)

const policy = `NODE TIMEOUT 1 S

TASK serve-alpha IS NODE alpha, COMMAND "/usr/local/bin/witness serve"
TASK serve-beta  IS NODE beta,  COMMAND "/usr/local/bin/witness serve"
TASK serve-gamma IS NODE gamma, UNIT "serve.service"
TASK serve-delta IS NODE delta, COMMAND "/usr/local/bin/witness serve"
GROUP service IS TASK serve-alpha, TASK serve-beta, TASK serve-gamma, TASK serve-delta,
    EXCLUSIVE, ADDRESS "` + testhost.SpareIP + `/24" END GROUP

TASK talk IS EVERY NODE, COMMAND "/usr/local/bin/witness talk"
TASK idle IS NODE delta, COMMAND "/bin/sleep infinity", SPARE

FUNCTION note IS "/usr/local/bin/witness call"
IF [ PHASE(GROUP talk) > 0 ] THEN
    CALL note
FI
IF [ ERRT(GROUP talk) == crash ] THEN
    RESTART MATCHED
    CALL note
FI
`

var hostFiles = map[string]string{
	"etc/systemd/system/serve.service": "[Service]\nExecStart=" + witnessPath + " serve\n",
	// Without default dependencies it watches until the very end of a shutdown.
	"etc/systemd/system/watch-address.service": "[Unit]\nDefaultDependencies=no\n[Service]\nExecStart=" + witnessPath +
		" watch-address\n[Install]\nWantedBy=sysinit.target\n",
	"etc/systemd/system/reld.service.d/absent.conf": "[Service]\nExecStartPre=/bin/sh -c 'while [ -e " + absentPath + " ]; do sleep 0.1; done'\n",
}

type host struct {
	*rig.Agent
	voter bool
	// disk holds the state directory of the hosts whose disk can be filled.
	disk  *testhost.SmallDisk
	files *os.Root
	// talkerLosses counts the faults that have ended its talker.
	talkerLosses int
}

// cluster is three voters and a non-voter, and what the observer has seen of them.
type cluster struct {
	t     *testing.T
	lab   *testhost.Lab
	hosts []*host
	// digests holds the state that any host has shown after each number of events.
	digests  map[uint64]string
	compared int
	// leader and holder are as they were when the cluster was last whole.
	leader, holder *host
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newCluster runs reld from the package, unless the path of another is given.
func newCluster(t *testing.T, reld string) *cluster {
	c := &cluster{t: t, lab: testhost.NewLab(t), digests: map[uint64]string{}}
	for i, machine := range c.lab.BootAll("alpha", "beta", "gamma", "delta") {
		h := &host{voter: i < 3, files: machine.Disk()}
		if i >= 2 {
			machine.PowerCut()
			h.disk = new(machine.AddSmallDisk(stateDir, 192))
			machine.PowerOn()
		}
		c.furnish(h, machine)
		h.Agent = rig.Install(t, machine, []rig.Driver{rig.Systemd, rig.Direct}[i%2], "--debug")
		if reld != "" {
			h.CopyIn(reld, "/usr/bin/reld")
			h.MustRun("systemctl", "restart", "reld")
		}
		c.hosts = append(c.hosts, h)
	}
	t.Cleanup(c.keepJournals)
	rig.Form(c.hosts[0].Agent, c.hosts[1].Agent, c.hosts[2].Agent)
	c.hosts[3].Join(c.hosts[0].Agent)
	for _, h := range c.hosts[:3] {
		h.SetPolicy(policy)
	}
	c.waitWhole()
	return c
}

func (c *cluster) furnish(h *host, machine *testhost.Host) {
	self, err := os.Executable()
	must(c.t, err)
	machine.CopyIn(self, witnessPath)
	must(c.t, h.files.MkdirAll(witnessDir[1:], 0o755))
	must(c.t, h.files.MkdirAll("etc/systemd/system/reld.service.d", 0o755))
	for path, content := range hostFiles {
		must(c.t, h.files.WriteFile(path, []byte(content), 0o644))
	}
	machine.MustRun("systemctl", "enable", "--now", "watch-address")
}

// keepJournals saves each host's whole journal and history with the test's artifacts.
func (c *cluster) keepJournals() {
	dir := c.t.ArtifactDir()
	for _, h := range c.hosts {
		journal := c.lab.Observer.Run("journalctl", "--directory", h.files.Name()+"/var/log/journal", "--merge", "--output=short-precise")
		must(c.t, os.WriteFile(dir+"/"+h.Name+".journal", []byte(journal.Stdout), 0o644))
		history := h.Exec(testhost.Command{Args: []string{"relctl", "events", "--json", "-n", "1000000"}, Timeout: 10 * time.Second})
		must(c.t, os.WriteFile(dir+"/"+h.Name+".events", []byte(history.Stdout), 0o644))
	}
}

func (c *cluster) named(name string) *host {
	if i := slices.IndexFunc(c.hosts, func(h *host) bool { return h.Name == name }); i >= 0 {
		return c.hosts[i]
	}
	return nil
}

// server asks the floating address who serves there.
func (c *cluster) server() (*host, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
	defer cancel()
	conn, err := c.lab.Observer.DialContext(ctx, "tcp", net.JoinHostPort(testhost.SpareIP, servicePort))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second)) // It fails only once closed.
	name, err := io.ReadAll(conn)
	if h := c.named(string(name)); h != nil {
		return h, nil
	}
	return nil, errors.Join(fmt.Errorf("the service answered %q", name), err)
}

// look also holds the host's state against that of the others after as many events.
func (c *cluster) look(h *host) (view control.Cluster, err error) {
	result := h.Run("relctl", "cluster", "status", "--json")
	if err := json.Unmarshal([]byte(result.Stdout), &view); err != nil {
		return view, errors.Join(result.Err, err)
	}
	if known, seen := c.digests[view.Events]; !seen {
		c.digests[view.Events] = view.Digest
	} else if c.compared++; known != view.Digest || known == "" {
		c.t.Fatalf("after %d events %s has the state %q, and another host had %q", view.Events, h.Name, view.Digest, known)
	}
	return view, nil
}

// waitWhole waits until no host has anything to complain of, and every task that should run does.
func (c *cluster) waitWhole() {
	c.t.Helper()
	testhost.Eventually(c.t, "the cluster to be whole", func() (err error) {
		for _, h := range c.hosts {
			view, err := c.look(h)
			if err != nil {
				return err
			}
			troubled := slices.ContainsFunc(view.Problems, func(p control.Problem) bool { return p.Code != control.DriverLimited })
			if !view.Settled || troubled || slices.ContainsFunc(view.Members, func(m control.Member) bool { return m.State != supervisor.NodeUp }) {
				return fmt.Errorf("%s sees %+v", h.Name, view)
			}
			c.leader = c.named(view.Leader)
		}
		status, err := c.leader.TryStatus()
		if err != nil {
			return err
		}
		if c.holder, err = c.server(); err != nil {
			return fmt.Errorf("%w; the tasks are %+v", err, status.Tasks)
		}
		for _, task := range status.Tasks {
			if wanted := strings.HasPrefix(task.Name, "talk") || task.Name == "serve-"+c.holder.Name; wanted != (task.State == supervisor.TaskRunning) {
				return fmt.Errorf("%s serves, and a task is %+v", c.holder.Name, task)
			}
		}
		return nil
	})
}

// waitSame stops the talk, and waits until all hosts have applied the same events.
func (c *cluster) waitSame() (events uint64) {
	for _, h := range c.hosts {
		must(c.t, h.files.WriteFile(hushPath[1:], nil, 0o644))
	}
	testhost.Eventually(c.t, "all hosts to have the same state", func() error {
		for _, h := range c.hosts {
			view, err := c.look(h)
			if err == nil && (view.Stale || h != c.hosts[0] && view.Events != events) {
				err = fmt.Errorf("alpha has applied %d events, and %s sees %+v", events, h.Name, view)
			}
			if events = view.Events; err != nil {
				return err
			}
		}
		return nil
	})
	return events
}
