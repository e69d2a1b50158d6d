package bench

import (
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"rel/internal/testkit/rig"
	"rel/internal/testkit/testhost"
	"rel/test/bench/internal/figures"
)

var policySizes = [2]int{100, 10_000}

// bySize compares the larger policy with the smaller.
func bySize(work, unit string, samples [2][]float64) figures.Comparison {
	name := func(tasks int) string { return fmt.Sprintf("ReL, %d tasks and %d sections", tasks, tasks/10) }
	return figures.Comparison{Work: work, Unit: unit, Series: []figures.Series{
		{Name: name(policySizes[0]), Samples: samples[0]},
		{Name: name(policySizes[1]), Samples: samples[1], Targets: []figures.Target{{AtMost: 2, Times: []string{name(policySizes[0])}}}},
	}}
}

func BenchmarkDecide(b *testing.B) {
	record(b,
		bySize("Deciding one event, in the core", "µs", timeCore(b, "groups")),
		bySize("The same, with a rule on `FAULTY T*`", "µs", timeCore(b, "faulty-wildcard")),
		bySize("The same, with a rule on `PHASE(T*)`", "µs", timeCore(b, "phase-wildcard")),
		bySize("SIGKILL to serving, through the whole agent", "ms", timeAgent(b)))
}

// timeCore runs the core's own benchmark for one kind of rules.
func timeCore(b *testing.B, rules string) (samples [2][]float64) {
	b.Helper()
	output, err := exec.Command("go", "test", "rel/internal/supervisor", "-run=^$", "-bench=^BenchmarkDecide$/^"+rules+"$",
		"-benchtime=300ms", fmt.Sprint("-count=", rounds(3))).CombinedOutput()
	if err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	for i, tasks := range policySizes {
		line := regexp.MustCompile(fmt.Sprintf(`/tasks=%d/.*\s([\d.]+) ns/op`, tasks))
		for _, match := range line.FindAllStringSubmatch(string(output), -1) {
			nanoseconds, err := strconv.ParseFloat(match[1], 64)
			must(b, err)
			samples[i] = append(samples[i], nanoseconds/1000)
		}
	}
	return samples
}

// timeAgent restarts one task by a rule. The others are spares, which the agent
// has in its charge but which need no processes.
func timeAgent(b *testing.B) (samples [2][]float64) {
	b.Helper()
	lab := testhost.NewLab(b)
	hosts := lab.BootAll("small", "large")
	w := newWitness(b, lab, hosts...)
	var contenders []*contender
	for i, agent := range rig.InstallAll(b, hosts, rig.Direct) {
		var policy strings.Builder
		policy.WriteString(declareTask("task-0", w.command(agent.Name, "-p", "0")))
		for task := 1; task < policySizes[i]; task++ {
			policy.WriteString(declareTask(fmt.Sprint("task-", task), "/bin/true", "SPARE"))
		}
		for group := range policySizes[i] / 10 {
			var members []string
			for member := range 10 {
				members = append(members, fmt.Sprint("TASK task-", group*10+member))
			}
			fmt.Fprintf(&policy, "GROUP pool-%d IS %s END\nIF [ FAULTY GROUP pool-%[1]d ] THEN RESTART @ FI\n", group, strings.Join(members, ", "))
		}
		agent.SetPolicy(policy.String())
		contenders = append(contenders, w.contender(agent.Name, agent.Name))
	}
	w.timeRestarts(rounds(15), contenders...)
	return [2][]float64{contenders[0].Samples, contenders[1].Samples}
}
