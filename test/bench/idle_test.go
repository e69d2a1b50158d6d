package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

// JetStream compacts its Raft logs within three minutes of the last event, and
// then writes their indexes within two and a half more.
var idleSettle = flag.Duration("settle", 6*time.Minute, "how long BenchmarkIdle lets the clusters settle")

// idlePeriod is longer than the two minutes after which JetStream and Go's collector look again.
const idlePeriod = 150 * time.Second

const idleTasks = 100

// eachIdleTask names the tasks of every host.
func (t trio) eachIdleTask(declare func(name, host string)) {
	for _, h := range t.hosts {
		for i := range idleTasks {
			declare(fmt.Sprint("idle-", h.Name, "-", i), h.Name)
		}
	}
}

// meters returns once all tasks run.
func (t trio) meters() (meters []meter) {
	t.b.Helper()
	t.nextOfAll(serving, "idle-", idleTasks*len(t.hosts), 0)
	t.soleServer()
	for _, h := range t.hosts {
		meters = append(meters, h.PIDs)
	}
	return meters
}

func idleReL(b *testing.B) []meter {
	t, policy := newTrio(b, idleReports), ""
	t.eachIdleTask(func(name, host string) { policy += declareTask(name, t.command(name, "-p", "0"), "NODE "+host) })
	t.startReL(policy)
	return t.meters()
}

func idlePacemaker(b *testing.B) []meter {
	t := newTrio(b, idleReports)
	for _, h := range t.hosts {
		h.WriteFile("/etc/systemd/system/idle@.service", "[Service]\nExecStart="+t.command("%i", "-p", "0")+"\n")
		// Pacemaker adopts these. To start them itself it would take many minutes.
		h.Sh(fmt.Sprintf("systemctl start $(seq -f idle@idle-%s-%%g 0 %d)", h.Name, idleTasks-1))
	}
	var resources, constraints strings.Builder
	t.eachIdleTask(func(name, host string) {
		fmt.Fprintf(&resources, `<primitive id="%s" class="systemd" type="idle@%[1]s">
<operations><op id="watch-%[1]s" name="monitor" interval="60s"/></operations></primitive>`, name)
		fmt.Fprintf(&constraints, `<rsc_location id="on-%s" rsc="%[1]s" node="%s" score="INFINITY" resource-discovery="exclusive"/>`, name, host)
	})
	t.startPacemaker("", resources.String(), constraints.String())
	t.hosts[0].Exec(testhost.Command{Args: []string{"crm_resource", "--wait"}, Timeout: 10 * time.Minute})
	t.awaitPacemaker()
	return t.meters()
}

// BenchmarkIdle watches both clusters at the same time.
func BenchmarkIdle(b *testing.B) {
	const pacemaker = "Pacemaker with Corosync"
	used := watchUsage(b, *idleSettle, idlePeriod, "reld|pacemaker.*|corosync", append(idleReL(b), idlePacemaker(b)...)...)
	ours, theirs := used[:len(used)/2], used[len(used)/2:]
	compare := func(work, unit string, target figures.Target, pick func(usage) float64) figures.Comparison {
		series := []figures.Series{{Name: "ReL", Targets: []figures.Target{target}}, {Name: pacemaker}}
		for i, hosts := range [][]usage{ours, theirs} {
			for _, used := range hosts {
				series[i].Samples = append(series[i].Samples, pick(used))
			}
		}
		return figures.Comparison{Work: work, Unit: unit, Series: series}
	}
	record(b,
		compare("Memory, PSS", "MiB", figures.Target{AtMost: 0.3, Times: []string{pacemaker}}, func(u usage) float64 { return u.proportionalMiB }),
		compare("Processor time", "% of a core", figures.Target{AtMost: 0.5}, func(u usage) float64 { return u.corePercent }),
		compare("Written to disk", "KiB", figures.Target{Worst: true}, func(u usage) float64 { return u.writtenKiB }))
}
