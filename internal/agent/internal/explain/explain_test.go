package explain

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/history"
	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// cluster is three voters' log, folded by the real core into a real history.
type cluster struct {
	testing.TB
	state   *supervisor.State
	history *history.History
	now     time.Duration
	boots   map[string]int
	count   uint64
}

func newCluster(t testing.TB, policy string) *cluster {
	t.Helper()
	c := &cluster{TB: t, state: supervisor.NewState(), history: history.Open(t.TempDir(), "test"), boots: map[string]int{}}
	t.Cleanup(func() { c.history.Close() })
	c.post("alpha", supervisor.Membership{Lineage: "test", Version: 1, Voters: map[string]bool{"alpha": true, "beta": true, "gamma": true}})
	for _, name := range []string{"alpha", "beta", "gamma"} {
		c.boot(name)
	}
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "p.ariel", Text: []byte(policy)}}, ariel.Options{})
	if program == nil {
		t.Fatal(diagnostics)
	}
	code, err := rcode.Encode(program)
	if err != nil {
		t.Fatal(err)
	}
	c.post("alpha", supervisor.PolicyChange{Code: code})
	c.obey()
	c.now += time.Hour
	return c
}

func (c *cluster) store(host string, count uint64, body supervisor.Body) {
	c.now += time.Millisecond
	e := supervisor.Event{
		Origin: fmt.Sprint(host, c.boots[host]), Count: count, Node: host, Voter: true, At: c.now, Wall: time.Unix(0, 0).Add(c.now), Body: body,
	}
	c.history.Append(c.state.Apply(e).Entries)
}

func (c *cluster) post(host string, body supervisor.Body) {
	c.count++
	c.store(host, c.count, body)
}

func (c *cluster) boot(host string) {
	c.boots[host]++
	c.store(host, 0, supervisor.Renewed{Term: c.state.Nodes[host].Term + 1})
	c.post(host, supervisor.Hello{Boot: fmt.Sprint(c.boots[host])})
}

func (c *cluster) lose(host string) {
	c.store("alpha", 0, supervisor.NodeLost{Node: host, Term: c.state.Nodes[host].Term, Epoch: c.state.Cluster.Epoch, Timeout: 2 * time.Second})
}

// obey carries out the surveys and starts that hosts which are up have been given.
func (c *cluster) obey() {
	for again := true; again; {
		again = false
		for _, t := range c.state.AllTasks() {
			switch {
			case !c.state.Nodes[t.Node].Up:
				continue
			case t.Order.Op == supervisor.OpSurvey:
				c.post(t.Node, supervisor.Answered{Task: t.Name, Op: supervisor.OpSurvey})
			case t.Order.Op == supervisor.OpStart:
				c.post(t.Node, supervisor.Began{Task: t.Name, Instance: fmt.Sprint(c.count), PID: 100, Ready: true})
			default:
				continue
			}
			again = true
		}
	}
}

func (c *cluster) crash(name string) {
	t := c.state.Tasks[name]
	c.post(t.Node, supervisor.Ended{Task: name, Instance: t.Instance.ID, How: supervisor.EndedByFault, Type: rcode.CrashError, Detail: "exited with status 1"})
}

func (c *cluster) why(e rcode.Entity, event uint64) control.Explanation {
	c.Helper()
	answer := control.Explanation{About: e}
	Present(&answer, c.state, c.now)
	if err := (Records{Stored: c.history}).Recount(&answer, SubjectOf(c.state, e), event, 0); err != nil {
		c.Fatal(err)
	}
	return answer
}

// expect returns the number of steps.
func (c *cluster) expect(e rcode.Entity, parts ...string) int {
	c.Helper()
	answer := c.why(e, 0)
	text := strings.Join(answer.Now, "\n")
	for _, step := range answer.Incident.Steps {
		text += "\n" + step.Text
	}
	c.Log(text)
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			c.Fatalf("%q is missing or out of order", part)
		}
	}
	return len(answer.Incident.Steps)
}

func TestRebootInAClusterIsOneIncident(t *testing.T) {
	c := newCluster(t, `TASK vital IS NODE beta, COMMAND "/bin/true"
IF [ ERRT(TASK vital) == crash ] THEN REBOOT NODE beta; FI`)
	c.crash("vital")
	c.store("beta", 0, supervisor.JobBegun{Job: c.state.Jobs[0].ID})
	c.post("beta", supervisor.ShuttingDown{})
	c.lose("beta")
	c.now += 5 * time.Minute
	c.boot("beta")
	c.obey()
	c.expect(node("beta"), "vital crashed", "p.ariel:2 fired", "REBOOT NODE beta", "began to shut down", "declared down", "is back", "booted", "vital started")

	c.now += time.Hour
	c.boot("beta")
	if headline := c.why(node("beta"), 0).Incident.Headline; headline != "beta booted after a crash or a loss of power" {
		t.Errorf("a later boot is blamed on: %s", headline)
	}
}

func TestWaitingForAFence(t *testing.T) {
	c := newCluster(t, `NODE beta, FENCE "/bin/true"
TASK db-b IS NODE beta, COMMAND "/bin/true"
TASK db-a IS NODE alpha, COMMAND "/bin/true"
GROUP db IS TASK db-b, TASK db-a, EXCLUSIVE END GROUP`)
	c.lose("beta")
	c.post("alpha", supervisor.JobEnded{Job: c.state.Jobs[0].ID, Failure: "no route to the BMC"})
	c.expect(group("db"), "db-a on alpha waits to start (node beta is not fenced yet)", "beta was declared down", "to be fenced", "moves from db-b", "no route to the BMC")

	c.now += time.Minute
	c.post("alpha", supervisor.Tick{})
	c.post("alpha", supervisor.JobEnded{Job: c.state.Jobs[0].ID})
	c.obey()
	c.expect(task("db-a"), "has been running", "beta was declared down", "beta was fenced", "db-a started on alpha")
}

func TestACrashDuringAHangIsNoDrill(t *testing.T) {
	c := newCluster(t, manyTasks(1))
	hang := supervisor.Inject{Task: "web0", Instance: c.state.Tasks["web0"].Instance.ID, Kind: supervisor.DrillHang, User: "root", For: time.Minute}
	c.post("alpha", hang)
	c.expect(task("web0"), "frozen by a drill of root", "injected a hang")
	c.crash("web0")
	if in := c.why(task("web0"), 0).Incident; in.Drill || in.Errors != 1 {
		t.Errorf("the crash is told as %+v", in)
	}
	c.obey()
	c.post("alpha", hang)
	if drill := c.state.Tasks["web0"].Instance.Drill; drill.Kind != "" {
		t.Errorf("a late drill struck the successor: %+v", drill)
	}
}

func manyTasks(n int) string {
	var policy strings.Builder
	for i := range n {
		fmt.Fprintf(&policy, "TASK \"web%d\" IS NODE beta, COMMAND \"/bin/true\"\n", i)
	}
	return policy.String()
}

func TestLossOfABusyNodeShowsWhatMoved(t *testing.T) {
	c := newCluster(t, manyTasks(300)+`TASK spare IS NODE alpha, COMMAND "/bin/true", SPARE
IF [ FAULTY TASK web299 ] THEN START TASK spare; FI`)
	c.lose("beta")
	c.obey()
	if steps := c.expect(node("beta"), "300 tasks", "beta was declared down", "p.ariel:302 fired", "START TASK spare", "spare started on alpha", "Left out"); steps > 30 {
		t.Errorf("it takes %d steps", steps)
	}
	if steps := c.expect(task("web7"), "out of sight", "beta was declared down", "web7 counts as faulty"); steps > 6 {
		t.Errorf("it takes %d steps", steps)
	}
}

// crashOften gives a task that many separate incidents, all on the disk.
func (c *cluster) crashOften(name string, times int) {
	for i := range times {
		c.now += 2 * relapse
		c.crash(name)
		c.obey()
		if i%1000 == 999 || i == times-1 {
			if err := c.history.Sync(); err != nil {
				c.Fatal(err)
			}
		}
	}
}

func TestAnEventFindsItsIncidentBeyondOneSearch(t *testing.T) {
	c := newCluster(t, manyTasks(1))
	first := c.state.Events + 1
	c.crashOften("web0", maxEntries/4+10)
	if in := c.why(task("web0"), first).Incident; in.Event != first || len(in.Steps) != 4 {
		t.Errorf("event %d led to %+v", first, in)
	}
}

func BenchmarkFullHistory(b *testing.B) {
	c := newCluster(b, manyTasks(2))
	c.crashOften("web0", 32_000)
	for _, name := range []string{"web0", "web1"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				c.why(task(name), 0)
			}
		})
	}
}
