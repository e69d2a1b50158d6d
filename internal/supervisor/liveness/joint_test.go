package liveness

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

const jointPolicy = `NODE TIMEOUT 1 S
TASK s0 IS NODE n0, COMMAND "/bin/serve"
TASK s1 IS NODE n1, COMMAND "/bin/serve"
TASK s2 IS NODE n2, COMMAND "/bin/serve"
TASK s3 IS NODE n3, COMMAND "/bin/serve"
GROUP service IS TASK s0, TASK s1, TASK s2, TASK s3, EXCLUSIVE END GROUP
`

// joint is a world whose log is folded by the real core. Each host has an agent
// that keeps the rules of terms, and runs its member of an exclusive group. The
// log is within a host's reach only while a majority of the voters is, and it
// takes a write late, twice or not at all.
type joint struct {
	*world
	events []supervisor.Event
	state  *supervisor.State
	agents map[*host]*agent
	lives  []*life
	// reported counts the phases that have been declared, and applied how often the core has taken each.
	reported int64
	applied  map[string]int
	// eager breaks a rule on purpose: a host uses a new lease before the log has its term.
	eager         bool
	noStartBefore time.Duration
}

// life is one instance of the exclusive task, in true time.
type life struct {
	host, id string
	from, to time.Duration
	token    uint64
}

type agent struct {
	// state is the fold of the first read events.
	state *supervisor.State
	read  int
	// outbox outlasts the agent, and task outlasts it until a reboot.
	outbox []supervisor.Event
	task   *life
	boot   int
	agentRun
}

type agentRun struct {
	origin           string
	count            uint64
	deadline         time.Duration
	term, tried      uint64
	unbroken         bool
	nextTry, nextPut time.Duration
}

func newJoint(t *testing.T, seed uint64, eager bool) *joint {
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "joint.ariel", Text: []byte(jointPolicy)}}, ariel.Options{})
	if diagnostics.HasErrors() {
		t.Fatal(diagnostics.Err())
	}
	code, err := rcode.Encode(program)
	if err != nil {
		t.Fatal(err)
	}
	j := &joint{world: newWorld(seed, 4, 3, second), state: supervisor.NewState(), agents: map[*host]*agent{}, applied: map[string]int{}, eager: eager}
	j.agent = j
	voters := map[string]bool{"n0": true, "n1": true, "n2": true, "n3": false}
	for _, body := range []supervisor.Body{supervisor.Membership{Lineage: "joint", Voters: voters}, supervisor.PolicyChange{Code: code}} {
		j.store(supervisor.Event{Node: "n0", Voter: true, Body: body})
	}
	for _, h := range j.hosts {
		j.agents[h] = &agent{state: supervisor.NewState()}
		j.work(h)
	}
	return j
}

func (j *joint) store(e supervisor.Event) {
	j.events = append(j.events, e)
	for _, entry := range j.state.Apply(e).Entries {
		if entry.Kind == supervisor.EntryPhase {
			j.applied[entry.Text]++
		}
	}
}

func (j *joint) reachesLog(h *host) bool {
	reached := 0
	for _, voter := range j.hosts[:3] {
		if voter.machine != nil && j.now >= voter.frozenUntil && !j.cut[[2]string{h.name, voter.name}] && !j.cut[[2]string{voter.name, h.name}] {
			reached++
		}
	}
	return reached >= 2 && !h.stale
}

func (j *joint) event(h *host, count uint64, body supervisor.Body) supervisor.Event {
	return supervisor.Event{Origin: j.agents[h].origin, Count: count, Node: h.name, Voter: h.name != "n3", At: j.now, Body: body}
}

func (j *joint) write(h *host, record ...supervisor.Event) {
	for again := j.reachesLog(h) && j.rng.Float64() >= j.loss; again; again = j.rng.Float64() < j.repeat {
		j.after(j.upTo(4*j.delay), func() {
			for _, e := range record {
				j.store(e)
			}
		})
	}
}

func (j *joint) report(h *host, body supervisor.Body) {
	a := j.agents[h]
	a.count++
	a.outbox, a.nextPut = append(a.outbox, j.event(h, a.count, body)), 0
}

func (j *joint) started(h *host) {
	a := j.agents[h]
	a.agentRun = agentRun{origin: fmt.Sprint(h.machine.run), deadline: h.guard, unbroken: h.guard != 0}
	j.report(h, supervisor.Hello{Boot: fmt.Sprint(a.boot)})
}

func (j *joint) reacted(h *host, event Event) {
	a := j.agents[h]
	switch event := event.(type) {
	case Acquired:
		if a.deadline = event.Deadline; j.eager {
			a.unbroken = true
		}
	case Extended:
		a.deadline = event.Deadline
	case Lapsed:
		a.deadline, a.term, a.unbroken, a.nextTry = 0, 0, false, 0
	case Down:
		j.write(h, j.event(h, 0, supervisor.NodeLost{Node: event.Node, Term: event.Term, Epoch: event.Epoch, Timeout: event.Timeout}))
	}
	j.extend(h)
}

// extend moves the guard's deadline. The task dies as late after it as is allowed.
func (j *joint) extend(h *host) {
	a := j.agents[h]
	if !a.unbroken {
		return
	}
	if j.clock(h) < h.guard && a.task != nil && a.task.to > j.now {
		a.task.to = h.trueTime(a.deadline) + killTime
	}
	h.guard = a.deadline
}

// work gives a host's agent a turn, again and again.
func (j *joint) work(h *host) {
	j.after(j.upTo(30*ms), func() { j.work(h) })
	if h.machine == nil || j.now < h.frozenUntil {
		return
	}
	a := j.agents[h]
	// Reading may lag behind writing.
	if j.reachesLog(h) && a.read < len(j.events) && j.rng.IntN(2) == 0 {
		j.read(h)
	}
	self := a.state.Nodes[h.name]
	if self == nil {
		return
	}
	holds := self.Up && self.TermOrigin == a.origin
	switch {
	case a.deadline == 0 || holds && self.Term == a.term:
	case holds && self.Term == a.tried && a.nextTry != 0:
		a.term, a.unbroken, a.nextTry = a.tried, true, 0
		j.extend(h)
	case j.now >= a.nextTry:
		a.tried, a.nextTry = max(a.tried, self.Term)+1, j.now+300*ms
		j.write(h, j.event(h, 0, supervisor.Renewed{Term: a.tried}))
	}
	if len(a.outbox) == 0 {
		j.tend(h)
	}
	if a.term != 0 && len(a.outbox) > 0 && j.now >= a.nextPut {
		a.nextPut = j.now + 200*ms
		j.write(h, slices.Clone(a.outbox)...)
	}
}

func (j *joint) read(h *host) {
	a := j.agents[h]
	for ; a.read < len(j.events); a.read++ {
		a.state.Apply(j.events[a.read])
	}
	a.outbox = slices.DeleteFunc(a.outbox, func(e supervisor.Event) bool { return a.state.Applied(h.name, e.Origin, e.Count) })
	h.known.Epoch, h.known.Nodes = a.state.Cluster.Epoch, map[string]Node{}
	for _, node := range a.state.AllNodes() {
		h.known.Nodes[node.Name] = Node{Term: node.Term, Down: !node.Up}
	}
	j.step(h, func(m *machine, now time.Duration) output { return m.configure(now, j.configOf(h)) })
}

// tend makes one report of the host's member, or carries out its order.
func (j *joint) tend(h *host) {
	a := j.agents[h]
	task, running := a.state.Tasks["s"+h.name[1:]], ""
	if task == nil {
		return
	}
	if a.task != nil && a.task.to > j.now {
		running = a.task.id
	}
	switch at, wakes := a.state.NextWake(h.name); {
	case task.Live() && task.Instance.ID != running:
		j.kill(h)
		j.report(h, supervisor.Ended{Task: task.Name, Instance: task.Instance.ID, How: supervisor.EndedByFault, Type: rcode.CrashError})
	case !task.Live() && running != "":
		j.report(h, supervisor.Began{Task: task.Name, Instance: running, Ready: true})
	case task.Order.Op == supervisor.OpSurvey:
		j.report(h, supervisor.Answered{Task: task.Name, Op: supervisor.OpSurvey})
	case task.Order.Op == supervisor.OpStop:
		j.kill(h)
	case task.Order.Op == supervisor.OpStart && j.clock(h) < h.guard && j.now >= j.noStartBefore && j.rng.IntN(4) == 0:
		a.task = &life{h.name, fmt.Sprint(h.name, "@", j.now), j.now, h.trueTime(h.guard) + killTime, task.Order.Token}
		j.lives = append(j.lives, a.task)
	case wakes && at <= j.now:
		j.report(h, supervisor.Tick{})
	case running != "" && j.rng.IntN(20) == 0:
		j.reported++
		j.report(h, supervisor.PhaseSet{Task: task.Name, Instance: running, Phase: j.reported})
	}
}

func (j *joint) kill(h *host) {
	if task := j.agents[h].task; task != nil {
		task.to = min(task.to, j.now)
	}
}

// strike aims at the host that should serve, half of the time.
func (j *joint) strike() {
	h := j.hosts[j.rng.IntN(len(j.hosts))]
	if holder := j.state.Tasks[j.state.Groups["service"].Holder]; holder != nil && j.rng.IntN(2) == 0 {
		h = j.host(holder.Node)
	}
	rest := slices.DeleteFunc(slices.Clone(j.hosts), func(other *host) bool { return other == h })
	switch j.rng.IntN(14) {
	case 0:
		j.partition([]*host{h}, rest)
	case 1:
		j.sever(rest, []*host{h})
	case 2:
		j.partition([]*host{h}, rest[:1])
	case 3:
		h.stale = true
	case 4:
		j.loss, j.repeat, j.delay = j.rng.Float64()/2, j.rng.Float64()/2, j.upTo(second>>j.rng.IntN(6))
	case 5:
		h.frozenUntil = j.now + j.upTo(2*second)
	case 6:
		h.machine = nil
	case 7:
		j.kill(h)
		j.agents[h].boot++
		h.guard, h.offset = 0, h.offset-j.clock(h)+second
		j.start(h)
	case 8:
		j.kill(h)
	default:
		j.heal()
	}
}

func (j *joint) suffer() {
	j.run(second)
	for range 30 {
		j.strike()
		j.run(j.upTo(2 * second >> (2 * j.rng.IntN(2))))
	}
}

func (j *joint) overlap() error {
	for i := 1; i < len(j.lives); i++ {
		if old, next := j.lives[i-1], j.lives[i]; next.from < old.to || next.token < old.token {
			return fmt.Errorf("%+v followed %+v", next, old)
		}
	}
	return nil
}

func TestLeasesAndTheCoreTogether(t *testing.T) {
	lives, phases := 0, 0
	for seed := range *seeds {
		j := newJoint(t, seed, false)
		j.suffer()
		j.heal()
		// Long enough for the longest back-off.
		for waited := 0; waited < 5 || waited < 40 && j.lives[len(j.lives)-1].to <= j.now+killTime; waited++ {
			j.run(second)
		}
		if err := j.overlap(); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
		if last := j.lives[len(j.lives)-1]; last.to <= j.now || j.state.Tasks[j.state.Groups["service"].Holder].Node != last.host {
			t.Errorf("seed %d: at %v the last instance is %+v, and the holder %s", seed, j.now, last, j.state.Groups["service"].Holder)
		}
		for _, h := range j.hosts {
			if outbox := j.agents[h].outbox; len(outbox) > 0 && outbox[0].At < j.now-second {
				t.Errorf("seed %d: the log never took %+v", seed, outbox[0])
			}
		}
		for phase, times := range j.applied {
			if times > 1 {
				t.Errorf("seed %d: %s was applied %d times", seed, phase, times)
			}
		}
		lives, phases = lives+len(j.lives), phases+len(j.applied)
	}
	t.Logf("%d instances and %d phases", lives, phases)
	if lives < 3*int(*seeds) || phases == 0 {
		t.Error("the histories are too tame to show anything")
	}
}

// A host gets an order to start, is cut off, and then has a lease again but not the log.
func TestAnOldOrderNeedsANewTerm(t *testing.T) {
	for _, eager := range []bool{false, true} {
		j := newJoint(t, 1, eager)
		j.run(3 * second)
		h := j.host(j.lives[0].host)
		j.kill(h)
		j.noStartBefore = j.now + second
		j.run(second - ms)
		h.stale, h.frozenUntil = true, j.now+3*second
		j.run(6 * second)
		if err := j.overlap(); len(j.lives) < 2 || eager != (err != nil) {
			t.Errorf("eager %v: %d instances, and the overlap is %v", eager, len(j.lives), err)
		}
	}
}
