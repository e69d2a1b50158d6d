package chaos

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/testkit/testhost"
)

var (
	seed       = flag.Uint64("seed", 2, "chooses the faults")
	faultCount = flag.Int("faults", 8, "the number of faults")
	clusters   = flag.Int("clusters", 1, "the number of clusters that share the faults, side by side")
)

func TestMain(m *testing.M) {
	if role := witnessRoles[os.Args[len(os.Args)-1]]; role != nil && os.Args[0] == witnessPath {
		if err := role(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	flag.Func("only", "the kinds of fault to use, with commas between; all by default", keepFaults)
	m.Run()
}

// round is some faults, from the first until the cluster is whole again.
type round struct {
	kinds                []string
	began, healed, whole time.Duration
	// outage is the longest time without the exclusive task.
	outage time.Duration
}

func TestChaos(t *testing.T) {
	t.Parallel()
	rounds := make([][]round, *clusters)
	var running sync.WaitGroup
	for i := range *clusters {
		// Unlike t.Parallel, this runs them all at once, however few the cores.
		running.Go(func() {
			seed := *seed + uint64(i)
			t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) { rounds[i] = torment(t, seed, (*faultCount+i) / *clusters) })
		})
	}
	running.Wait()
	t.Log(tabulate(slices.Concat(rounds...)))
}

// torment puts one cluster through a number of faults, and judges the evidence.
func torment(t *testing.T, seed uint64, count int) (rounds []round) {
	c := newCluster(t, "")
	for struck := 0; struck < count; {
		random := rand.New(rand.NewPCG(seed, uint64(len(rounds))))
		blows := c.plan(random, count-struck)
		rounds = append(rounds, c.suffer(blows, random))
		struck += len(blows)
	}
	// An event that is acknowledged after this may not be in a history that is read before.
	seen := c.gather()
	events := c.waitSame()

	found := slices.Concat(overlaps("the task", seen.lives), overlaps("the address", seen.addresses), tokenFaults(seen.lives))
	for _, h := range c.hosts {
		if starts := len(c.spans(h, "talker")); starts > 1+h.talkerLosses {
			found = append(found, fmt.Sprintf("the talker on %s was lost %d times, and started %d", h.Name, h.talkerLosses, starts))
		}
	}
	// A disk that was full may have left a gap in its host's history.
	for _, h := range c.hosts[:2] {
		history := slices.DeleteFunc(h.Events("", ""), func(e control.Event) bool { return e.Event > events })
		for _, text := range eventFaults(seen.acks, history) {
			found = append(found, h.Name+": "+text)
		}
		calls := slices.DeleteFunc(c.gather().calls, func(c call) bool { return c.Cause > events })
		for _, text := range callFaults(calls, history) {
			found = append(found, h.Name+": "+text)
		}
	}
	for _, text := range found {
		t.Error(text)
	}
	if len(seen.lives) == 0 || len(seen.addresses) == 0 || len(seen.acks) == 0 || len(seen.calls) == 0 {
		t.Error("a witness has reported nothing")
	}
	t.Logf("seed %d: %d faults in %d rounds, %v; %d events, %d of them acknowledged; %d calls; %d starts of the exclusive task; %d states compared; %d violations",
		seed, count, len(rounds), (now() - rounds[0].began).Round(time.Second),
		events, len(seen.acks), len(seen.calls), len(seen.lives), c.compared, len(found))
	for i, r := range rounds {
		rounds[i].outage = longestOutage(seen.lives, r.began, r.whole)
	}
	return rounds
}

// suffer deals the blows, lets them last, and ends them. The cluster must serve
// in spite of any one fault, and be whole again after all.
func (c *cluster) suffer(blows []blow, random *rand.Rand) round {
	r := round{began: now()}
	lasting := 200*time.Millisecond + time.Duration(random.Int64N(int64(2*time.Second)))
	ends := map[int]func(){}
	for _, b := range blows {
		time.Sleep(b.delay)
		c.t.Logf("%s (%v) %s on %s; %s served and %s led", time.Now().Format("15:04:05.000"), now().Round(time.Millisecond), b.name, b.victim.Name, c.holder.Name, c.leader.Name)
		r.kinds = append(r.kinds, b.name)
		if ends[b.ending] = b.strike(c, b.victim, random); ends[b.ending] == nil {
			ends[b.ending] = c.lab.Heal
		}
	}
	time.Sleep(lasting)
	// The shorter ones test a return that races with the verdict.
	if len(blows) == 1 && lasting > 800*time.Millisecond {
		c.waitServedDespite(blows[0])
	}
	for _, ending := range slices.Sorted(maps.Keys(ends)) {
		ends[ending]()
	}
	r.healed = now()
	c.waitWhole()
	r.whole = now()
	c.t.Logf("%s whole, %v after healing", time.Now().Format("15:04:05.000"), (r.whole - r.healed).Round(time.Millisecond))
	return r
}

func (c *cluster) waitServedDespite(b blow) {
	testhost.Eventually(c.t, fmt.Sprintf("service during %s on %s", b.name, b.victim.Name), func() error {
		server, err := c.server()
		if b.fatal && server == b.victim {
			return fmt.Errorf("%s still serves", server.Name)
		}
		return err
	})
}

// tabulate gives a row to each kind of fault. Its times are of the rounds in which it came alone.
func tabulate(rounds []round) string {
	const together = "several at once"
	counts := map[string]int{}
	outages, recoveries := map[string][]time.Duration{}, map[string][]time.Duration{}
	for _, r := range rounds {
		row := r.kinds[0]
		if len(r.kinds) > 1 {
			row = together
			counts[row]++
		}
		for _, kind := range r.kinds {
			counts[kind]++
		}
		if r.outage > 0 {
			outages[row] = append(outages[row], r.outage)
		}
		recoveries[row] = append(recoveries[row], r.whole-r.healed)
	}
	table := "\n| fault | count | outages | outage, median and longest | whole again, median and longest |\n|---|---|---|---|---|\n"
	for _, row := range slices.SortedFunc(maps.Keys(counts), cmp.Compare) {
		table += fmt.Sprintf("| %s | %d | %d | %s | %s |\n", row, counts[row], len(outages[row]), spread(outages[row]), spread(recoveries[row]))
	}
	return table
}

func spread(times []time.Duration) string {
	if len(times) == 0 {
		return ""
	}
	slices.Sort(times)
	return fmt.Sprintf("%.2f s, %.2f s", times[len(times)/2].Seconds(), times[len(times)-1].Seconds())
}
