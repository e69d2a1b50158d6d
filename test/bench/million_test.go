package bench

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

// BenchmarkMillion has tasks store a million changes of phase, and compares the
// agent in the second half of them with the agent in the first.
func BenchmarkMillion(b *testing.B) {
	const eventsEach = 100 // of the crowd, in one round
	lab := testhost.NewLab(b)
	host := lab.Boot("alpha")
	w := newWitness(b, lab, host)
	agent := rig.Install(b, host, rig.Direct)
	agent.SetPolicy(w.crowdPolicy("task"))
	tasks := w.nextOfAll(serving, "task", crowd, 0)
	awaitEveryCrash(b, agent, 0)

	number := func(script string) float64 {
		x, err := strconv.ParseFloat(agent.Sh(script), 64)
		must(b, err)
		return x
	}
	var memory, disk, startUp, cost []float64
	n := rounds(10)
	for round := 1; round <= n; round++ {
		began := now()
		for _, task := range tasks {
			w.tell(task, fmt.Sprint("store ", eventsEach))
		}
		last := w.nextOfAll(stored, "task", crowd, began)[crowd-1]
		cost = append(cost, float64((last.at-began)/(crowd*eventsEach))/float64(time.Microsecond))
		memory = append(memory, number(fmt.Sprintf("awk '/^VmRSS/ {print $2}' /proc/%d/status", agent.MainPID("reld")))/1024)
		disk = append(disk, number("du -sk /var/lib/rel 2>/dev/null | cut -f1")/1024)
		// One agent lives through each half, so that a leak would add up.
		if round == n/2 || round == n {
			for range 3 {
				startUp = append(startUp, timeStartUp(agent))
			}
		}
	}
	for _, task := range agent.Status().Tasks {
		if task.Phase != int64(n*eventsEach) || task.Restarts != 0 {
			b.Fatalf("%s has phase %d and %d restarts", task.Name, task.Phase, task.Restarts)
		}
	}
	half := n * crowd * eventsEach / 2
	record(b,
		halves("Resident memory", "MiB", half, memory), halves("State directory", "MiB", half, disk),
		halves("Start-up after SIGKILL", "ms", half, startUp), halves("Time for each event", "µs", half, cost))
}

// timeStartUp kills the agent, and times its successor until that has adopted every task.
func timeStartUp(agent *rig.Agent) float64 {
	agent.Sh("systemctl kill --kill-whom=main --signal=KILL reld; systemctl stop reld")
	began := now()
	agent.MustRun("systemctl", "start", "reld")
	return milliseconds(now() - began)
}

func halves(work, unit string, half int, samples []float64) figures.Comparison {
	first := fmt.Sprintf("ReL, first %d events", half)
	return figures.Comparison{Work: work, Unit: unit, Series: []figures.Series{
		{Name: first, Samples: samples[:len(samples)/2]},
		{Name: fmt.Sprintf("ReL, next %d events", half), Samples: samples[len(samples)/2:], Targets: []figures.Target{{AtMost: 1.25, Times: []string{first}}}},
	}}
}
