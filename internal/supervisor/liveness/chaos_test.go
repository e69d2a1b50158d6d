package liveness

import (
	"flag"
	"fmt"
	"testing"
	"time"
)

var seeds = flag.Uint64("seeds", 100, "number of simulated histories in each seeded test")

// misfortune does one random thing to the world.
func (w *world) misfortune() {
	timeout := w.log.Timeout
	shuffled := make([]*host, len(w.hosts))
	for i, j := range w.rng.Perm(len(w.hosts)) {
		shuffled[i] = w.hosts[j]
	}
	h, split := shuffled[0], 1+w.rng.IntN(len(shuffled)-1)
	switch w.rng.IntN(16) {
	case 0:
		w.partition(shuffled[:split], shuffled[split:])
	case 1:
		w.sever(shuffled[:split], shuffled[split:])
	case 2: // The first host is a bridge.
		w.partition(shuffled[1:split], shuffled[split:])
	case 3: // One side loses the log as well.
		w.partition(shuffled[:split], shuffled[split:])
		for _, h := range shuffled[:split] {
			h.stale = true
		}
	case 4:
		w.loss, w.repeat, w.delay = w.rng.Float64()/2, w.rng.Float64()/4, w.upTo(timeout>>w.rng.IntN(6))
	case 5:
		h.frozenUntil = w.now + w.upTo(2*timeout)
	case 6:
		h.machine = nil
	case 7:
		w.start(h)
	case 8: // A reboot ends the tasks, and starts the clock again.
		h.ends[h.term], h.guard = min(h.ends[h.term], w.now), 0
		h.offset -= w.clock(h) - second
		w.start(h)
	case 9:
		w.setNodeTimeout(h, 5*timeout)
		w.after(w.upTo(2*timeout), func() { w.setNodeTimeout(h, 0) })
	case 10:
		w.commit(func(c *Config) { c.Timeout = []time.Duration{MinTimeout, 500 * ms, 2 * second}[w.rng.IntN(3)] })
	case 11:
		var voters []string
		for _, h := range shuffled[:1+w.rng.IntN(5)] {
			voters = append(voters, h.name)
		}
		w.setVoters(voters...)
	default:
		w.heal()
	}
}

func chaos(seed uint64, prepare func(*world)) *world {
	w := newWorld(seed, 6, []int{1, 3, 5}[seed%3], []time.Duration{500 * ms, 2 * second}[seed%2])
	prepare(w)
	w.run(second)
	for range 40 {
		w.misfortune()
		w.run(w.upTo(2 * w.log.Timeout >> (2 * w.rng.IntN(3))))
	}
	return w
}

// recovery heals the world, and checks that it comes to rest and still works.
func (w *world) recovery() error {
	w.heal()
	w.run(3*w.log.Longest + 5*second)
	if w.log.Former != nil {
		return fmt.Errorf("the change from %v is not settled", w.log.Former)
	}
	for _, h := range w.hosts {
		if !h.machine.held || w.log.Nodes[h.name].Down {
			return fmt.Errorf("%s is not back", h.name)
		}
	}
	for _, h := range w.hosts {
		if h.machine.grants[h.name] == nil {
			h.machine = nil
			if w.run(w.log.Timeout*102/100 + 10*ms); !w.log.Nodes[h.name].Down {
				return fmt.Errorf("%s died unnoticed", h.name)
			}
		}
	}
	return w.violation()
}

func TestChaos(t *testing.T) {
	verdicts, settled := 0, 0
	for seed := range *seeds {
		w := chaos(seed, func(*world) {})
		verdicts, settled = verdicts+len(w.verdicts), settled+w.settled
		if err := w.recovery(); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
	t.Logf("%d verdicts and %d settled changes amid faults", verdicts, settled)
	if verdicts == 0 || settled == 0 {
		t.Error("the histories are too tame to show anything")
	}
}

func TestChaosCatchesBrokenRules(t *testing.T) {
	for name, prepare := range map[string]func(*world){
		"a lease 100 ms too long": func(w *world) { w.overstay = 100 * ms },
		"former voters ignored":   func(w *world) { w.distort = func(c *Config) { c.Former = nil } },
		"long leases forgotten":   func(w *world) { w.distort = func(c *Config) { c.Longest = 0 } },
	} {
		seed := uint64(0)
		for chaos(seed, prepare).violation() == nil {
			if seed++; seed == 2000 {
				t.Fatalf("%s: no violation was found", name)
			}
		}
		t.Logf("%s: caught by seed %d", name, seed)
	}
}
