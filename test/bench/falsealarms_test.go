package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"rel/internal/supervisor"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

var strainPeriod = flag.Duration("strain", 10*time.Minute, "how long BenchmarkFalseAlarms keeps the machine busy")

// strain has four busy loops, and two writers that sync 256 MiB at a time, on the disk of the log.
const strain = `for i in 1 2 3 4; do while :; do :; done & done
for i in 1 2; do while dd if=/dev/zero of=/var/tmp/strain$i bs=1M count=256 conv=fsync status=none; do echo; done & done
wait`

func BenchmarkFalseAlarms(b *testing.B) {
	t, policy := newTrio(b, idleReports), ""
	for _, h := range t.hosts {
		name := "beating-" + h.Name
		policy += declareTask(name, t.command(name, "-p", "100000", "-b", "200"), "NODE "+h.Name, "NOTIFY") +
			fmt.Sprintf("WATCHDOG WATCHES TASK %s\nHEARTBEATS EVERY 1 S\nEND WATCHDOG\n", name)
		policy += fmt.Sprintf("TASK nginx-%s IS UNIT \"nginx.service\", NODE %[1]s\nPROBE TASK nginx-%[1]s HTTP \"http://127.0.0.1/\" EVERY 1 S\n", h.Name)
	}
	agents := t.startReL(policy)
	t.soleServer()
	for _, h := range t.hosts {
		agents[0].WaitRunning("beating-" + h.Name)
		agents[0].WaitRunning("nginx-" + h.Name)
	}

	began := now()
	var strainers []*testhost.Process
	for _, h := range t.hosts {
		strainers = append(strainers, h.Start(testhost.Command{Args: []string{"sh", "-c", strain}}))
	}
	time.Sleep(*strainPeriod)
	machine, err := figures.ThisMachine()
	must(b, err)
	written := 0
	for _, strainer := range strainers {
		written += 256 * strings.Count(strainer.Stop().Stdout, "\n")
	}
	if written == 0 || machine.Load < float64(machine.Cores) {
		b.Fatalf("the strain wrote %d MiB, at a load average of %g", written, machine.Load)
	}

	var mistakes, lapses int
	for _, e := range agents[0].Events("", "") {
		if e.Kind == supervisor.EntryError || e.Kind == supervisor.EntryFailure {
			b.Log(e.About.Name, e.Text)
			mistakes++
		}
	}
	for _, a := range agents {
		lapses += strings.Count(a.MustRun("journalctl", "--unit=reld"), lapseText)
	}
	instances := map[string]bool{}
	for _, r := range t.since(began, func(r report) bool { return t.host(r.name) != nil }) {
		instances[fmt.Sprint(r.name, r.pid)] = true
	}
	t.soleServer()
	record(b, figures.Comparison{
		Work: fmt.Sprintf("False alarms in %g minutes, while %d GiB were written", strainPeriod.Minutes(), written>>10), Unit: "count",
		Series: []figures.Series{
			none("ReL, errors of tasks and hosts", mistakes), none("ReL, leases that lapsed", lapses), none("ReL, new starts of the exclusive task", len(instances)-1),
		},
	})
}
