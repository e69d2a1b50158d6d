package liveness

import (
	"container/heap"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	ms     = time.Millisecond
	second = time.Second
)

// world runs real machines under a simulated clock, network and log. Its now is
// true time, which no host knows.
type world struct {
	rng    *rand.Rand
	now    time.Duration
	agenda agenda
	order  int
	hosts  []*host

	// log is the latest state. It is within reach of every host, even one that
	// is cut off, which asks more of the protocol than a real log does.
	log     Config
	version int

	cut          map[[2]string]bool
	loss, repeat float64
	delay        time.Duration
	packets      int

	// distort changes what hosts are told, and overstay makes them keep their
	// tasks past the deadline. Both break the protocol's terms on purpose.
	distort  func(*Config)
	overstay time.Duration

	// agent, if set, stands in for the little that react does of an agent and the log.
	agent interface {
		started(*host)
		reacted(*host, Event)
	}

	verdicts []verdict
	lapses   map[string]int
	settled  int
}

type verdict struct {
	Down
	by string
	at time.Duration
}

type host struct {
	name string
	// The host's clock reads offset + rate*now.
	rate   float64
	offset time.Duration

	machine     *machine
	wake        time.Duration
	frozenUntil time.Duration
	// known is the state that the host has saved. It takes no newer one while stale.
	known   Config
	version int
	stale   bool

	// guard is the deadline at which the host's tasks are killed, agent or no agent.
	guard time.Duration
	term  uint64
	// ends holds, for each term, the true time until which its tasks may run.
	ends map[uint64]time.Duration
}

type appointment struct {
	at    time.Duration
	order int
	do    func()
}

type agenda []*appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(*appointment)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

// newWorld starts hosts n0, n1 and so on, of which the first are voters.
func newWorld(seed uint64, hosts, voters int, timeout time.Duration) *world {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0)), cut: map[[2]string]bool{}, delay: 2 * ms, lapses: map[string]int{}}
	w.log = Config{Timeout: timeout, Longest: timeout, Nodes: map[string]Node{}}
	for i := range hosts {
		h := &host{name: fmt.Sprint("n", i), rate: []float64{0.99, 1, 1.01}[w.rng.IntN(3)], ends: map[uint64]time.Duration{}}
		h.offset = second + w.upTo(time.Hour)
		w.hosts = append(w.hosts, h)
		w.log.Nodes[h.name] = Node{}
		if i < voters {
			w.log.Voters = append(w.log.Voters, h.name)
		}
	}
	for _, h := range w.hosts {
		h.known = w.log
		w.after(w.upTo(timeout/10), func() { w.start(h) })
	}
	return w
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.rng.Int64N(int64(d) + 1)) }

func (w *world) after(d time.Duration, do func()) {
	w.order++
	heap.Push(&w.agenda, &appointment{w.now + max(d, 0), w.order, do})
}

func (w *world) run(d time.Duration) {
	end := w.now + d
	for len(w.agenda) > 0 && w.agenda[0].at <= end {
		next := heap.Pop(&w.agenda).(*appointment)
		w.now = next.at
		next.do()
	}
	w.now = end
}

func (w *world) clock(h *host) time.Duration { return h.offset + time.Duration(h.rate*float64(w.now)) }

func (h *host) trueTime(t time.Duration) time.Duration {
	return time.Duration(float64(t-h.offset)/h.rate) + 2
}

func (w *world) host(name string) *host {
	return w.hosts[slices.IndexFunc(w.hosts, func(h *host) bool { return h.name == name })]
}

func (w *world) configOf(h *host) Config {
	config := h.known
	config.Self = h.name
	if w.distort != nil {
		w.distort(&config)
	}
	return config.normalized()
}

// start starts an agent, in place of the one that runs.
func (w *world) start(h *host) {
	h.machine, h.wake, h.frozenUntil = newMachine(w.clock(h), w.rng.Uint64()|1, h.guard, w.configOf(h)), never, 0
	if w.agent != nil {
		w.agent.started(h)
	}
	w.step(h, (*machine).tick)
	w.follow(h)
}

// step gives a host an input, at once or when it thaws.
func (w *world) step(h *host, input func(*machine, time.Duration) output) {
	m := h.machine
	if m == nil {
		return
	}
	if w.now < h.frozenUntil {
		w.after(h.frozenUntil-w.now+w.upTo(ms), func() { w.step(h, input) })
		return
	}
	out := input(m, w.clock(h))
	for _, p := range out.packets {
		w.transmit(h, p)
	}
	for _, event := range out.events {
		w.react(h, event)
	}
	if out.wake != h.wake {
		h.wake = out.wake
		w.after(h.trueTime(out.wake)-w.now, func() {
			if h.machine == m && h.wake == out.wake {
				h.wake = never
				w.step(h, (*machine).tick)
			}
		})
	}
}

func (w *world) transmit(from *host, p packet) {
	w.packets++
	if w.cut[[2]string{from.name, p.to}] || w.rng.Float64() < w.loss {
		return
	}
	for again := true; again; again = w.rng.Float64() < w.repeat {
		w.after(w.upTo(w.delay), func() {
			w.step(w.host(p.to), func(m *machine, now time.Duration) output { return m.deliver(now, from.name, p.data) })
		})
	}
}

// react does what the agent does.
func (w *world) react(h *host, event Event) {
	if w.agent != nil {
		w.agent.reacted(h, event)
		return
	}
	hold := func(deadline time.Duration) {
		h.guard, h.ends[h.term] = deadline, h.trueTime(deadline)+killTime+w.overstay
	}
	switch event := event.(type) {
	case Acquired:
		h.term++
		hold(event.Deadline)
		w.commit(func(c *Config) { c.Nodes[h.name] = Node{Term: h.term, Timeout: c.Nodes[h.name].Timeout} })
	case Extended:
		hold(event.Deadline)
	case Lapsed:
		w.lapses[h.name]++
	case Down:
		if event.Epoch != w.log.Epoch {
			return
		}
		w.verdicts = append(w.verdicts, verdict{event, h.name, w.now})
		if node := w.log.Nodes[event.Node]; node.Term == event.Term && !node.Down {
			w.commit(func(c *Config) { c.Nodes[event.Node] = Node{Term: node.Term, Down: true} })
		}
	case Settled:
		if event.Epoch == w.log.Epoch && w.log.Former != nil {
			w.settled++
			w.commit(func(c *Config) { c.Former = nil })
		}
	}
}

func (w *world) commit(change func(*Config)) {
	w.log.Nodes = maps.Clone(w.log.Nodes)
	change(&w.log)
	w.log.Longest = w.log.normalized().Longest
	w.version++
	for _, h := range w.hosts {
		w.follow(h)
	}
}

// follow lets a host catch up with the log, shortly.
func (w *world) follow(h *host) {
	w.after(w.upTo(20*ms), func() {
		w.step(h, func(m *machine, now time.Duration) output {
			if h.stale || h.version == w.version {
				return m.tick(now)
			}
			h.known, h.version = w.log, w.version
			return m.configure(now, w.configOf(h))
		})
	})
}

func (w *world) setVoters(voters ...string) {
	w.commit(func(c *Config) {
		c.Former, c.Voters = append(slices.Clone(c.Former), c.Voters), voters
		c.Epoch++
	})
}

func (w *world) setNodeTimeout(h *host, timeout time.Duration) {
	w.commit(func(c *Config) {
		node := c.Nodes[h.name]
		node.Timeout = timeout
		c.Nodes[h.name] = node
	})
}

// sever drops what the first hosts send to the second.
func (w *world) sever(from, to []*host) {
	for _, a := range from {
		for _, b := range to {
			w.cut[[2]string{a.name, b.name}] = true
		}
	}
}

func (w *world) partition(a, b []*host) {
	w.sever(a, b)
	w.sever(b, a)
}

func (w *world) heal() {
	clear(w.cut)
	w.loss, w.repeat, w.delay = 0, 0, 2*ms
	for _, h := range w.hosts {
		h.stale = false
		if h.machine == nil {
			w.start(h)
		}
		w.follow(h)
	}
}

// violation finds a verdict that came before its term's tasks were surely dead.
func (w *world) violation() error {
	for _, v := range w.verdicts {
		if end := w.host(v.Node).ends[v.Term]; v.at < end {
			return fmt.Errorf("%s declared term %d of %s down at %v, and its tasks could run until %v", v.by, v.Term, v.Node, v.at, end)
		}
	}
	return nil
}
