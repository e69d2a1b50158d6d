package supervisor_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// BenchmarkDecide times one event of a crash and its recovery by a rule, going
// round all tasks. Each section watches a group of ten.
func BenchmarkDecide(b *testing.B) {
	for _, rules := range []struct{ name, extra string }{
		{"groups", ""},
		{"faulty-wildcard", "IF [ FAULTY T* ] THEN LOG 1 FI"},
		{"phase-wildcard", "IF [ PHASE(T*) == 1 ] THEN LOG 1 FI"},
	} {
		for _, tasks := range []int{100, 10_000} {
			b.Run(fmt.Sprintf("%s/tasks=%d/sections=%d", rules.name, tasks, tasks/10), func(b *testing.B) { benchmarkDecide(b, tasks, rules.extra) })
		}
	}
}

func benchmarkDecide(b *testing.B, count int, extra string) {
	var policy strings.Builder
	for g := range count / 10 {
		var members []string
		for i := range 10 {
			members = append(members, fmt.Sprintf("task-%d-%d", g, i))
			fmt.Fprintf(&policy, "TASK %s IS NODE %s\n", members[i], hostNames[i%3])
		}
		fmt.Fprintf(&policy, "GROUP pool-%d IS %s END\n", g, strings.Join(members, ","))
		fmt.Fprintf(&policy, "IF [ TRANSIENT GROUP pool-%d ] THEN RESTART @ ELIF [ PERMANENT GROUP pool-%[1]d ] THEN STOP @ FI\n", g)
	}
	w := world.New(hostNames[:3], hostNames[:3])
	must(b, w.Found(compile(b, policy.String())))
	must(b, w.Wait(time.Second))
	must(b, w.SetPolicy(compile(b, policy.String()+extra)))
	s, now := w.State, w.Now
	tasks := s.AllTasks()
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		task := tasks[i/2*7%len(tasks)]
		e := supervisor.Event{Origin: "bench", Count: uint64(i + 1), Node: task.Node, Voter: true}
		if i%2 == 0 {
			now += 10 * time.Second
			e.Body = supervisor.Ended{Task: task.Name, Instance: task.Instance.ID, How: supervisor.EndedByFault, Type: rcode.CrashError}
		} else {
			e.Body = supervisor.Began{Task: task.Name, Instance: strconv.Itoa(i), Ready: true}
		}
		e.At = now
		if s.Apply(e); i%2 == 0 && task.Order.Op != supervisor.OpStart {
			b.Fatalf("%s is not restarted", task.Name)
		}
	}
}
