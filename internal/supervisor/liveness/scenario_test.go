package liveness

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

// eachCluster runs a scenario on clusters of seven hosts that have come to rest.
func eachCluster(t *testing.T, voters int, scenario func(w *world, timeout time.Duration) error) {
	t.Helper()
	for seed := range uint64(20) {
		timeout := []time.Duration{500 * ms, 2 * second}[seed%2]
		w := newWorld(seed, 7, voters, timeout)
		w.run(2*timeout + w.upTo(timeout))
		err := scenario(w, timeout)
		if err == nil {
			err = w.violation()
		}
		if err != nil {
			t.Fatalf("seed %d, %d voters: %v", seed, voters, err)
		}
	}
}

// calm fails if a node that is not among the victims lost its lease or got a verdict.
func (w *world) calm(victims ...*host) error {
	for _, h := range w.hosts {
		judged := slices.ContainsFunc(w.verdicts, func(v verdict) bool { return v.Node == h.name })
		if !slices.Contains(victims, h) && (judged || h.term != 1 || w.lapses[h.name] > 0) {
			return fmt.Errorf("%s was disturbed: term %d, lapses %v, verdicts %v", h.name, h.term, w.lapses, w.verdicts)
		}
	}
	return nil
}

// downWithin allows for a slow clock and the network's delay.
func (w *world) downWithin(limit time.Duration, victims ...*host) error {
	w.run(limit*102/100 + 10*ms)
	for _, h := range victims {
		if !w.log.Nodes[h.name].Down {
			return fmt.Errorf("%s is not down after %v", h.name, limit)
		}
	}
	return nil
}

func TestVerdictComesAtTheTimeout(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(w *world, victim []*host)
		// tenths of the time-out that the verdict may take.
		tenths int
	}{
		"dead":    {func(_ *world, v []*host) { v[0].machine = nil }, 10},
		"frozen":  {func(w *world, v []*host) { v[0].frozenUntil = w.now + time.Hour }, 10},
		"cut off": {func(w *world, v []*host) { w.partition(v, w.hosts) }, 10},
		"mute":    {func(w *world, v []*host) { w.sever(v, w.hosts) }, 10},
		"deaf":    {func(w *world, v []*host) { w.sever(w.hosts, v) }, 12},
	} {
		t.Run(name, func(t *testing.T) {
			for _, voters := range []int{3, 5} {
				eachCluster(t, voters, func(w *world, timeout time.Duration) error {
					victim := w.hosts[w.rng.IntN(len(w.hosts))]
					c.fault(w, []*host{victim})
					if w.run(timeout * 85 / 100); len(w.verdicts) > 0 {
						return fmt.Errorf("too early: %v", w.verdicts)
					}
					if err := w.downWithin(timeout/10*time.Duration(c.tenths)-timeout*83/100, victim); err != nil {
						return err
					}
					return w.calm(victim)
				})
			}
		})
	}
}

func TestNoFalseAlarm(t *testing.T) {
	for name, trouble := range map[string]func(w *world, timeout time.Duration){
		"a poor network": func(w *world, timeout time.Duration) { w.loss, w.repeat, w.delay = 0.05, 0.2, timeout/20 },
		"stalls": func(w *world, timeout time.Duration) {
			for _, h := range w.hosts {
				h.frozenUntil = w.now + timeout*52/100
				w.run(timeout)
			}
		},
		"a bridge": func(w *world, _ time.Duration) { w.partition(w.hosts[:1], w.hosts[2:]) },
		"quick restarts": func(w *world, timeout time.Duration) {
			for _, h := range w.hosts {
				h.machine = nil
				w.run(timeout / 2)
				w.start(h)
				w.run(timeout / 5)
			}
		},
		"planned restarts": func(w *world, timeout time.Duration) {
			for _, h := range w.hosts {
				w.setNodeTimeout(h, 5*timeout)
				w.run(timeout/10 + 30*ms)
				h.machine = nil
				w.run(3 * timeout)
				w.start(h)
				w.setNodeTimeout(h, 0)
			}
		},
		"changes of the time-out": func(w *world, timeout time.Duration) {
			for _, next := range []time.Duration{20 * timeout, 500 * ms, timeout} {
				w.commit(func(c *Config) { c.Timeout = next })
				w.run(3 * timeout)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachCluster(t, 3, func(w *world, timeout time.Duration) error {
				trouble(w, timeout)
				w.run(20 * timeout)
				return w.calm()
			})
		})
	}
}

func TestMinorityGivesNoVerdict(t *testing.T) {
	eachCluster(t, 5, func(w *world, timeout time.Duration) error {
		minority := w.hosts[:2]
		w.partition(minority, w.hosts[2:])
		w.run(10 * timeout)
		for _, v := range w.verdicts {
			if slices.Contains(minority, w.host(v.by)) {
				return fmt.Errorf("%s gave a verdict on %s", v.by, v.Node)
			}
		}
		return w.calm(minority...)
	})
}

func TestGeneralOutageEndsTermsAndBlamesNobody(t *testing.T) {
	for name, outage := range map[string]func(w *world, length time.Duration){
		"network": func(w *world, _ time.Duration) { w.partition(w.hosts, w.hosts) },
		"freeze": func(w *world, length time.Duration) {
			for _, h := range w.hosts {
				h.frozenUntil = w.now + length + w.upTo(length/10)
			}
		},
	} {
		eachCluster(t, 3, func(w *world, timeout time.Duration) error {
			outage(w, 5*timeout)
			w.run(5 * timeout)
			w.heal()
			w.run(5 * timeout)
			if len(w.verdicts) > 0 || slices.ContainsFunc(w.hosts, func(h *host) bool { return h.term != 2 }) {
				return fmt.Errorf("%s: verdicts %v, nodes %v", name, w.verdicts, w.log.Nodes)
			}
			return nil
		})
	}
}

func TestVotersChangeUnderRunningTasks(t *testing.T) {
	eachCluster(t, 1, func(w *world, timeout time.Duration) error {
		dead := w.hosts[0]
		for i, voters := range [][]string{{"n0", "n1", "n2"}, {"n0", "n1", "n2", "n3", "n4"}, {"n1", "n2", "n3", "n4", "n5"}} {
			if i == 2 {
				dead.machine = nil
			}
			// A node that is slow to learn of the change keeps its lease, and holds the change up.
			w.hosts[6].stale = true
			w.setVoters(voters...)
			w.run(3 * timeout)
			if w.log.Former == nil {
				return fmt.Errorf("the change to %v was settled under a stale lease", voters)
			}
			w.hosts[6].stale = false
			w.follow(w.hosts[6])
			if w.run(timeout * 3 / 2); w.log.Former != nil {
				return fmt.Errorf("the change to %v is not settled", voters)
			}
		}
		return w.calm(dead)
	})
}

func TestFormerVotersLoseTheirMajority(t *testing.T) {
	eachCluster(t, 1, func(w *world, timeout time.Duration) error {
		w.setVoters("n0", "n1", "n2")
		w.run(3 * timeout)
		w.setVoters("n0")
		w.run(30 * ms)
		w.hosts[1].machine, w.hosts[2].machine = nil, nil
		if w.run(3 * timeout); w.log.Former == nil || len(w.verdicts) > 0 {
			return fmt.Errorf("one of three former voters decided: %v", w.verdicts)
		}
		w.commit(func(c *Config) { c.Gone = []string{"n1", "n2"} })
		if w.run(timeout / 2); w.log.Former == nil {
			return errors.New("the change was settled while grants of the voters that are gone could run")
		}
		if w.run(2 * timeout); w.log.Former != nil || !w.log.Nodes["n1"].Down {
			return fmt.Errorf("the voters that are gone still hold things up: %+v", w.log)
		}
		return w.calm(w.hosts[1], w.hosts[2])
	})
}

func TestRestartedVoterHonoursALongLease(t *testing.T) {
	eachCluster(t, 1, func(w *world, timeout time.Duration) error {
		voter, long, short := w.hosts[0], w.hosts[1], w.hosts[2]
		w.setNodeTimeout(long, 10*timeout)
		w.run(timeout)
		long.machine = nil
		w.setNodeTimeout(long, 0)
		w.run(timeout)
		w.start(voter)
		// A node that the voter has heard since need not be waited for so long.
		w.run(timeout / 2)
		short.machine = nil
		if err := w.downWithin(timeout, short); err != nil {
			return err
		}
		return w.downWithin(9*timeout, long)
	})
}

func TestVerdictRepeatsUntilItIsConfigured(t *testing.T) {
	eachCluster(t, 1, func(w *world, timeout time.Duration) error {
		w.hosts[0].stale, w.hosts[1].machine = true, nil
		w.run(4 * timeout)
		w.hosts[0].stale = false
		w.follow(w.hosts[0])
		w.run(timeout / 10)
		given := len(w.verdicts)
		if w.run(4 * timeout); given < 5 || given > 8 || len(w.verdicts) != given {
			return fmt.Errorf("%d verdicts, then %d", given, len(w.verdicts))
		}
		return nil
	})
}

func TestLateAnswerDoesNotBridgeALapse(t *testing.T) {
	config := Config{Self: "node", Voters: []string{"voter"}}.normalized()
	const inherited = 1100 * ms
	node := newMachine(second, 1, inherited, config)
	config.Self = "voter"
	request := node.tick(second).packets[0]
	answer := newMachine(second, 2, 0, config).deliver(second, "node", request.data).packets[0]

	if got := newMachine(second, 3, 0, node.config).deliver(second, "voter", answer.data).events; got != nil {
		t.Errorf("an answer to another run gave %v", got)
	}
	want := []Event{Lapsed{}, Acquired{second + leaseLength(DefaultTimeout)}}
	if got := node.deliver(inherited, "voter", answer.data).events; !slices.Equal(got, want) {
		t.Errorf("got %#v", got)
	}
}

func TestHundredNodes(t *testing.T) {
	w := newWorld(1, 100, 3, DefaultTimeout)
	w.run(5 * second)
	before := w.packets
	if w.run(10 * second); w.packets-before > 100*3*2*51 {
		t.Errorf("%d messages in 10 s at rest", w.packets-before)
	}
	victims := w.hosts[2:12]
	for _, h := range victims {
		h.machine = nil
	}
	for _, err := range []error{w.downWithin(DefaultTimeout, victims...), w.calm(victims...), w.violation()} {
		if err != nil {
			t.Error(err)
		}
	}
}

func TestALargeClusterAsksMoreSeldom(t *testing.T) {
	for hosts, want := range map[int]time.Duration{3: 200 * ms, 75: 300 * ms, 2000: leaseLength(DefaultTimeout) / 4} {
		config := Config{Nodes: map[string]Node{}}
		for i := range hosts {
			config.Nodes[fmt.Sprint(i)] = Node{}
		}
		if got := config.normalized().Heartbeat; got != want {
			t.Errorf("%d hosts ask every %v, want %v", hosts, got, want)
		}
	}

	w := newWorld(1, 120, 3, DefaultTimeout)
	w.run(3 * DefaultTimeout)
	victims := w.hosts[110:]
	w.partition(victims, w.hosts)
	if err := errors.Join(w.downWithin(DefaultTimeout, victims...), w.calm(victims...), w.violation()); err != nil {
		t.Error(err)
	}
}
