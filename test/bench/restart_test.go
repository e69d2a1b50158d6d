package bench

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"rel/internal/supervisor"
	"rel/internal/testkit/rig"
	"rel/test/bench/internal/figures"
)

// matureAge is a life long enough that no supervisor delays the next start.
const matureAge = 1200 * time.Millisecond

// A contender is a supervisor with one subject, and its measurements so far.
type contender struct {
	figures.Series
	subject string
	current report
}

func (w *witness) contender(name, subject string, targets ...figures.Target) *contender {
	w.b.Helper()
	return &contender{figures.Series{Name: name, Targets: targets}, subject, w.next(serving, subject, 0)}
}

// strike has a subject of mature age suffer a fault, and returns its last report.
func (w *witness) strike(victim report, f fault) report {
	w.b.Helper()
	// A subject sends no heartbeat once it has its order, so that must not come early.
	time.Sleep(victim.at + matureAge - now())
	// The lead lets the machine fall idle, and varies so as not to keep step with anybody's polling.
	moment := now() + 20*time.Millisecond + rand.N(100*time.Millisecond)
	w.order(victim, f, moment)
	return w.next(faulted, victim.name, moment)
}

// timeRestarts takes the contenders in turn, so that they share whatever else the machine does.
func (w *witness) timeRestarts(rounds int, contenders ...*contender) {
	w.b.Helper()
	for range rounds {
		for _, c := range contenders {
			death := w.strike(c.current, kill)
			c.current = w.next(serving, c.subject, death.at)
			c.Samples = append(c.Samples, milliseconds(c.current.at-death.at))
		}
	}
}

func seriesOf(contenders ...*contender) (series []figures.Series) {
	for _, c := range contenders {
		series = append(series, c.Series)
	}
	return series
}

func BenchmarkCrash(b *testing.B) {
	w := newWorkshop(b)
	command := func(name string) string { return w.command(name, "-p", "0") }
	w.direct.SetPolicy(declareTask("subject", command("direct")))
	w.systemd.SetPolicy(declareTask("subject", command("driven")))
	startUnderRunit(w.direct.Host, command("runit"))
	startUnderSystemd(w.direct.Host, command("systemd"))
	quick := []*contender{
		w.contender(relDirect, "direct", figures.Target{AtMost: 1, Times: []string{runit}}),
		w.contender(runit, "runit"),
		w.contender(relSystemd, "driven", figures.Target{AtMost: 1.5, Times: []string{systemd}}),
		w.contender(systemd, "systemd"),
	}
	w.timeRestarts(rounds(25), quick...)

	startUnderSupervisord(w.direct.Host, command("supervisord"))
	startUnderMonit(w.direct.Host, command("monit"))
	polling := []*contender{w.contender(supervisord, "supervisord"), w.contender(monit, "monit")}
	w.timeRestarts(min(rounds(5), 5), polling...)
	record(b, figures.Comparison{Work: "SIGKILL to serving", Unit: "ms", Chart: true, Series: seriesOf(append(quick, polling...)...)})
}

func BenchmarkWarmSpare(b *testing.B) {
	w := newWorkshop(b)
	n := rounds(9)
	command := func(name string) string { return w.command(name, "-p", "0", "-s", "500") }
	// A spare serves once, so each round has a pair of its own.
	policy := func(prefix string) string {
		var text strings.Builder
		for round := range n {
			main, spare := fmt.Sprint(prefix, "-main-", round), fmt.Sprint(prefix, "-spare-", round)
			text.WriteString(declareTask(main, command(main), "NOTIFY") + declareTask(spare, command(spare), "NOTIFY", "WARM SPARE"))
			fmt.Fprintf(&text, "IF [ FAULTY TASK %s ] THEN\nSTART TASK %s\nSTOP TASK %[1]s\nFI\n", main, spare)
		}
		return text.String()
	}
	w.direct.SetPolicy(policy("direct"))
	w.systemd.SetPolicy(policy("driven"))
	startUnderRunit(w.direct.Host, command("runit"))
	startUnderSystemd(w.direct.Host, command("systemd"))
	peers := []*contender{w.contender(runit, "runit"), w.contender(systemd, "systemd")}

	target := []figures.Target{{AtMost: 0.03, Times: []string{runit, systemd}}}
	direct, driven := figures.Series{Name: relDirect, Targets: target}, figures.Series{Name: relSystemd, Targets: target}
	for round := range n {
		direct.Samples = append(direct.Samples, w.timeTakeover(w.direct, "direct", round))
		driven.Samples = append(driven.Samples, w.timeTakeover(w.systemd, "driven", round))
		w.timeRestarts(1, peers...)
	}
	record(b, figures.Comparison{
		Work: "SIGKILL to serving, with 500 ms to start", Unit: "ms", Chart: true, Series: append([]figures.Series{direct, driven}, seriesOf(peers...)...),
	})
}

// timeTakeover leaves a request with a frozen spare, and times its answer.
func (w *witness) timeTakeover(agent *rig.Agent, prefix string, round int) float64 {
	w.b.Helper()
	spare := w.next(serving, fmt.Sprint(prefix, "-spare-", round), 0)
	agent.WaitState(spare.name, supervisor.TaskWarm)
	asked := now()
	w.tell(spare, "request")
	death := w.strike(w.next(serving, fmt.Sprint(prefix, "-main-", round), 0), kill)
	answer := w.next(serving, spare.name, asked)
	if answer.at < death.at {
		w.b.Fatalf("%s answered before the crash, so it was not frozen", spare.name)
	}
	return milliseconds(answer.at - death.at)
}

func BenchmarkHang(b *testing.B) {
	const period = 500 * time.Millisecond
	w := newWorkshop(b)
	command := func(name string) string { return w.command(name, "-p", "100000", "-b", "100") }
	watchdog := fmt.Sprintf("WATCHDOG WATCHES TASK subject\nHEARTBEATS EVERY %d MS\nEND WATCHDOG\n", period.Milliseconds())
	w.direct.SetPolicy(declareTask("subject", command("direct"), "NOTIFY") + watchdog)
	w.systemd.SetPolicy(declareTask("subject", command("driven"), "NOTIFY") + watchdog)
	startUnderSystemd(w.direct.Host, command("systemd"), "Type=notify", "WatchdogSec="+period.String())
	contenders := []*contender{
		w.contender(relDirect, "direct", figures.Target{AtMost: 10}),
		w.contender(relSystemd, "driven", figures.Target{AtMost: 10}),
		w.contender("systemd, WatchdogSec=", "systemd"),
	}
	for range rounds(11) {
		for _, c := range contenders {
			lastBeat := w.strike(c.current, hang)
			signal := w.next(signalled, c.subject, lastBeat.at)
			if signal.at < lastBeat.at+period {
				b.Fatalf("%s ended its subject %v after a heartbeat", c.Name, signal.at-lastBeat.at)
			}
			c.current = w.next(serving, c.subject, signal.at)
			c.Samples = append(c.Samples, milliseconds(signal.at-lastBeat.at-period))
		}
	}
	record(b, figures.Comparison{Work: "Watchdog's deadline to the signal", Unit: "ms", Chart: true, Series: seriesOf(contenders...)})
}
