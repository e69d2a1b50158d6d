package bench

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

const (
	groupsEach = 5
	// settleTime lets the hosts take their snapshots, before the next step.
	settleTime = 8 * time.Second
)

// A fleetTrial loses one host in every stride of a fleet at once. Each host has ten
// tasks, of which five are exclusive and running. Their standbys are on hosts that are not lost with it.
type fleetTrial struct {
	*fleet
	stride int
	losses map[string]int // by host
}

func groupName(host, k int) string { return fmt.Sprintf("g%d-%d", host, k) }

func (t *fleetTrial) policy() string {
	var policy strings.Builder
	for i, home := range t.members {
		for k := range groupsEach {
			group, standby := groupName(i, k), t.members[(i+1+k%(t.stride-1))%len(t.members)]
			policy.WriteString(declareTask("home-"+group, t.command("home-"+group, "-p", "0"), "NODE "+home.Name))
			policy.WriteString(declareTask("standby-"+group, t.command("standby-"+group, "-p", "0"), "NODE "+standby.Name))
			fmt.Fprintf(&policy, "GROUP %s IS TASK home-%[1]s, TASK standby-%[1]s, EXCLUSIVE END GROUP\n", group)
		}
	}
	return policy.String()
}

// timeLoss pulls the cables of a class of hosts, times the last standby's report, and puts all back as it was.
func (t *fleetTrial) timeLoss(class int) float64 {
	t.b.Helper()
	var victims []int
	var cells []*testhost.Cell
	for i := class; i < len(t.members); i += t.stride {
		victims, cells = append(victims, i), append(cells, t.members[i].Cell)
		t.losses[t.members[i].Name]++
	}
	time.Sleep(settleTime + rand.N(time.Second))
	fault := now()
	t.lab.UnplugCells(cells...)
	for _, i := range victims {
		must(t.b, t.members[i].agent.SetFrozen(true)) // A lost host takes none of the survivors' processor time.
	}
	successors := t.nextOfAll(serving, "standby-", len(victims)*groupsEach, fault)
	time.Sleep(settleTime)
	t.lab.PlugCells(cells...)
	for _, i := range victims {
		must(t.b, t.members[i].agent.SetFrozen(false))
	}
	for _, i := range victims {
		t.awaitReturn(t.members[i])
	}
	t.awaitWhole()

	returned := now()
	for _, i := range victims {
		for k := range groupsEach {
			for _, command := range []control.Command{
				{Verb: supervisor.CommandClear, Target: groupName(i, k)},
				{Verb: supervisor.CommandMove, Target: groupName(i, k), To: t.members[i].Name},
			} {
				_, err := t.members[0].Do(t.b.Context(), command)
				must(t.b, err)
			}
		}
	}
	t.nextOfAll(serving, "home-", len(victims)*groupsEach, returned)
	return milliseconds(successors[len(successors)-1].at - fault)
}

func (t *fleetTrial) awaitReturn(m member) {
	t.b.Helper()
	testhost.Eventually(t.b, m.Name+" to be back", func() error {
		if back := strings.Count(m.agent.Stderr(), m.Name+": back in the cluster"); back < t.losses[m.Name] {
			return fmt.Errorf("it has come back %d times of %d", back, t.losses[m.Name])
		}
		return nil
	})
}

// falseAlarms counts the verdicts and lapses that no pulled cable accounts for.
func (t *fleetTrial) falseAlarms() (falseVerdicts, falseLapses int) {
	t.b.Helper()
	for _, m := range t.members {
		verdicts, lapses, losses := t.timesDown(m), strings.Count(m.agent.Stderr(), lapseText), t.losses[m.Name]
		if verdicts < losses {
			t.b.Fatalf("%s was lost %d times, but the history has %d verdicts", m.Name, losses, verdicts)
		}
		if max(verdicts, lapses) > losses {
			t.b.Logf("%s was lost %d times, and has %d verdicts and %d lapses", m.Name, losses, verdicts, lapses)
		}
		falseVerdicts, falseLapses = falseVerdicts+verdicts-losses, falseLapses+max(lapses-losses, 0)
	}
	return falseVerdicts, falseLapses
}

// fleetFigures is what one trial has measured.
type fleetFigures struct {
	recovery, voterCores, otherCores, voterMemory, otherMemory []float64
	verdicts, lapses                                           int
}

func tryFleet(b *testing.B, size, stride int) (measured fleetFigures) {
	inOwnLab(b, fmt.Sprint(size), func(b *testing.B) {
		t := &fleetTrial{newFleet(b, size), stride, map[string]int{}}
		t.setPolicy(patientPolicy + t.policy())
		t.nextOfAll(serving, "home-", size*groupsEach, 0)
		t.awaitWhole()
		t.setPolicy(t.policy())
		t.awaitWhole()
		time.Sleep(patience) // until the long leases have run out
		for round := range rounds(6) {
			measured.recovery = append(measured.recovery, t.timeLoss(round%stride))
		}

		var meters []meter
		for _, m := range t.members {
			meters = append(meters, m.agent.PIDs)
		}
		for i, used := range watchUsage(b, 15*time.Second, 30*time.Second, "reld", meters...) {
			cores, memory := &measured.otherCores, &measured.otherMemory
			if i < voters {
				cores, memory = &measured.voterCores, &measured.voterMemory
			}
			*cores, *memory = append(*cores, used.corePercent), append(*memory, used.privateMiB)
		}
		measured.verdicts, measured.lapses = t.falseAlarms()
	})
	return measured
}

func BenchmarkHundred(b *testing.B) {
	const few, many = "ReL, 1 of 3 hosts", "ReL, 10 of 100 hosts"
	three, hundred := tryFleet(b, 3, 3), tryFleet(b, 100, 10)
	atRest := func(work, unit string, samples ...[]float64) figures.Comparison {
		c := figures.Comparison{Work: work, Unit: unit}
		for i, name := range []string{"ReL, a voter of 3 hosts", "ReL, a voter of 100 hosts", "ReL, any other of 100 hosts"} {
			c.Series = append(c.Series, figures.Series{Name: name, Samples: samples[i]})
		}
		return c
	}
	record(b,
		figures.Comparison{Work: "Hosts lost, to the last of their tasks serving", Unit: "ms", Chart: true, Series: []figures.Series{
			{Name: few, Samples: three.recovery},
			{Name: many, Samples: hundred.recovery, Targets: []figures.Target{{AtMost: 1.5, Times: []string{few}}}},
		}},
		figures.Comparison{Work: "False alarms in the whole run of 100 hosts", Unit: "count", Series: []figures.Series{
			none("ReL, healthy hosts declared down", hundred.verdicts), none("ReL, leases that lapsed on healthy hosts", hundred.lapses),
		}},
		atRest("Processor time at rest", "% of a core", three.voterCores, hundred.voterCores, hundred.otherCores),
		atRest("Private memory at rest", "MiB", three.voterMemory, hundred.voterMemory, hundred.otherMemory))
}
