package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

const crowd = 1000

// crowdPolicy declares a crowd of subjects, named by a prefix and a number.
func (w *witness) crowdPolicy(prefix string) string {
	var policy strings.Builder
	for i := range crowd {
		name := fmt.Sprint(prefix, "-", i)
		policy.WriteString(declareTask(name, w.command(name, "-p", "0")))
	}
	return policy.String()
}

// timeMassKill kills a whole crowd at one moment, and times the last successor.
// settle returns once the supervisor has nothing left to do after so many kills.
func (w *witness) timeMassKill(prefix string, settle func(kills int)) (samples []float64) {
	w.b.Helper()
	victims := w.nextOfAll(serving, prefix, crowd, 0)
	for round := range rounds(3) {
		settle(round)
		moment := now() + matureAge
		for _, victim := range victims {
			w.order(victim, kill, moment)
		}
		time.Sleep(moment - now())
		victims = w.nextOfAll(serving, prefix, crowd, moment)
		samples = append(samples, milliseconds(victims[crowd-1].at-moment))
	}
	settle(len(samples))
	return samples
}

func BenchmarkMassKill(b *testing.B) {
	lab := testhost.NewLab(b)
	hosts := lab.BootAll("direct", "driven", "plain")
	w := newWitness(b, lab, hosts...)
	var series []figures.Series
	for i, name := range []string{relDirect, relSystemd} {
		agent := rig.Install(b, hosts[i], []rig.Driver{rig.Direct, rig.Systemd}[i])
		agent.SetPolicy(w.crowdPolicy(agent.Name))
		samples := w.timeMassKill(agent.Name, func(kills int) { awaitEveryCrash(b, agent, kills) })
		series = append(series, figures.Series{Name: name, Samples: samples, Targets: []figures.Target{{AtMost: 1.5, Times: []string{systemd}}}})
		agent.PowerCut()
	}

	plain := hosts[2]
	plain.WriteFile("/etc/systemd/system/subject@.service", serviceUnit(w.command("plain-%i", "-p", "0")))
	plain.Sh(fmt.Sprintf(`{ echo [Unit]; seq -f Wants=subject@%%g.service %d; } > /etc/systemd/system/crowd.target
systemctl start --no-block crowd.target`, crowd))
	samples := w.timeMassKill("plain", func(int) { plain.WaitFor(`[ -z "$(systemctl list-jobs --no-legend)" ]`) })
	series = append(series, figures.Series{Name: systemd, Samples: samples})
	record(b, figures.Comparison{Work: "1,000 tasks killed at once, to the last one serving", Unit: "ms", Chart: true, Series: series})
}

// awaitEveryCrash returns once all tasks run, with each crash on record exactly once.
func awaitEveryCrash(b *testing.B, agent *rig.Agent, kills int) {
	b.Helper()
	status := agent.WaitStatus("every task running", func(s control.Status) bool {
		return len(s.Tasks) == crowd && !slices.ContainsFunc(s.Tasks, func(t control.Task) bool { return t.State != supervisor.TaskRunning })
	})
	for _, task := range status.Tasks {
		if task.Errors != kills || task.Restarts != kills {
			b.Fatalf("after %d kills, %s has %d errors and %d restarts", kills, task.Name, task.Errors, task.Restarts)
		}
	}
}
