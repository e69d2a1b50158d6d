package bench

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

const (
	tunedPolicy = "NODE TIMEOUT 500 MS\n"
	relFollower = "ReL, a follower is lost"
	relLeader   = "ReL, the log's leader is lost"
)

// timeHostLoss pulls the cable of the host that serves, and times from its last
// report to another's first. prepare returns once the cluster is whole.
func (t trio) timeHostLoss(rounds int, prepare func()) (samples []float64) {
	t.b.Helper()
	for range rounds {
		prepare()
		victim := t.soleServer()
		time.Sleep(rand.N(time.Second)) // so as not to keep step with anybody's heartbeat
		samples = append(samples, t.lose(victim))
	}
	return samples
}

func (t trio) lose(victim *testhost.Host) float64 {
	t.b.Helper()
	before := now() - time.Second
	victim.Unplug()
	defer victim.Plug()
	successor := t.await("another host to serve", before, func(r report) bool { return r.name != victim.Name })
	lasts := t.since(before, func(r report) bool { return r.name == victim.Name })
	if len(lasts) == 0 || successor.at < lasts[len(lasts)-1].at {
		t.b.Fatalf("%s was not the only one to serve when its cable was pulled", victim.Name)
	}
	return milliseconds(successor.at - lasts[len(lasts)-1].at)
}

// serveFrom moves the service to the log's leader, or to a follower, once the cluster is whole.
func (t trio) serveFrom(agents []*rig.Agent, leading bool) *rig.Agent {
	t.b.Helper()
	rig.WaitSettled(agents...)
	leader := agents[0].Leader()
	fit := slices.DeleteFunc(slices.Clone(agents), func(a *rig.Agent) bool { return (a.Name == leader) != leading })
	chosen := fit[rand.N(len(fit))]
	chosen.Relctl("clear", "web")
	if t.soleServer() != chosen.Host {
		chosen.Relctl("move", "web", chosen.Name)
	}
	return chosen
}

func contest(b *testing.B, name string, measure func(trio) []figures.Series) (series []figures.Series) {
	inOwnLab(b, name, func(b *testing.B) { series = measure(newTrio(b, exactReports)) })
	return series
}

func relHostLoss(b *testing.B, policy string, rounds int, targets ...figures.Target) []figures.Series {
	return contest(b, "ReL", func(t trio) []figures.Series {
		agents := t.startReL(policy)
		return []figures.Series{
			{Name: relFollower, Targets: targets, Samples: t.timeHostLoss(rounds, func() { t.serveFrom(agents, false) })},
			{Name: relLeader, Targets: targets, Samples: t.timeHostLoss(rounds, func() { t.serveFrom(agents, true) })},
		}
	})
}

func keepalivedHostLoss(b *testing.B, name, settings string, rounds int) []figures.Series {
	return contest(b, "keepalived", func(t trio) []figures.Series {
		t.startKeepalived(settings)
		// A host that comes back serves too, until one of the two masters gives way.
		settle := func() { t.soleServer() }
		return []figures.Series{{Name: name, Samples: t.timeHostLoss(rounds, settle)}}
	})
}

func pacemakerHostLoss(b *testing.B, name, totem string, rounds int) []figures.Series {
	return contest(b, "Pacemaker", func(t trio) []figures.Series {
		t.startPacemaker(totem, "", "")
		return []figures.Series{{Name: name, Samples: t.timeHostLoss(rounds, t.awaitPacemaker)}}
	})
}

func BenchmarkHostLoss(b *testing.B) {
	const keepalived, pacemaker = "keepalived", "Pacemaker"
	record(b, figures.Comparison{Work: "Host lost, at the defaults", Unit: "ms", Chart: true, Series: slices.Concat(
		relHostLoss(b, "", rounds(10), figures.Target{AtMost: 0.8, Times: []string{keepalived}}, figures.Target{AtMost: 0.3, Times: []string{pacemaker}}),
		keepalivedHostLoss(b, keepalived, "", rounds(10)),
		pacemakerHostLoss(b, pacemaker, "", rounds(5)),
	)})
}

func BenchmarkHostLossTuned(b *testing.B) {
	record(b, figures.Comparison{Work: "Host lost, tuned", Unit: "ms", Chart: true, Series: slices.Concat(
		relHostLoss(b, tunedPolicy, rounds(20), figures.Target{AtMost: 1000}, figures.Target{AtMost: 2000, Worst: true}),
		keepalivedHostLoss(b, "keepalived, adverts every 100 ms", "version 3\nadvert_int 0.1", rounds(10)),
		pacemakerHostLoss(b, "Pacemaker, token 500 ms", "token: 500\ntoken_coefficient: 0", rounds(10)),
	)})
}

// BenchmarkSecondLoss loses the leader while TCP would still be backing off on
// the routes of a follower that has just returned, and on which the quorum then rests.
func BenchmarkSecondLoss(b *testing.B) {
	const outage, gap = 7 * time.Second, time.Second
	t := newTrio(b, exactReports)
	agents := t.startReL(tunedPolicy)
	series := figures.Series{Name: "ReL"}
	for range rounds(8) {
		leader := t.serveFrom(agents, true)
		follower := agents[(slices.Index(agents, leader)+1)%len(agents)]
		follower.Unplug()
		time.Sleep(outage)
		follower.Plug()
		time.Sleep(gap)
		series.Samples = append(series.Samples, t.lose(leader.Host))
	}
	record(b, figures.Comparison{Work: "The leader is lost 1 s after a follower's return", Unit: "ms", Series: []figures.Series{series}})
}
