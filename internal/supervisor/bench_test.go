package supervisor_test

import (
	"fmt"
	"runtime"
	"slices"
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

// fleet is a large cluster whose agents do at once what they are told. It
// counts what the events cost a host: decoding and applying them.
type fleet struct {
	*supervisor.State
	b     *testing.B
	now   time.Duration
	sent  uint64
	spent time.Duration
}

// fleetPolicy gives each node ten tasks. Three are members of exclusive groups,
// each of which spans three nodes and has a rule; seven run on every node. One
// of those has a rule, and one needs it. Every other node has a fence command.
func fleetPolicy(nodes int) string {
	var policy strings.Builder
	for n := range nodes {
		if n%2 == 1 {
			fmt.Fprintf(&policy, "NODE host-%d, FENCE \"/bin/fence\"\n", n)
		}
		for member := range 3 {
			fmt.Fprintf(&policy, "TASK db-%d-%d IS NODE host-%d\n", n, member, (n+member)%nodes)
		}
		fmt.Fprintf(&policy, "GROUP db-%d IS db-%[1]d-0, db-%[1]d-1, db-%[1]d-2, EXCLUSIVE END\n", n)
		fmt.Fprintf(&policy, "IF [ PERMANENT GROUP db-%d ] THEN LOG 1 FI\n", n)
	}
	for i := range 6 {
		fmt.Fprintf(&policy, "TASK each-%d IS EVERY NODE\n", i)
	}
	policy.WriteString("TASK needy IS EVERY NODE, NEEDS GROUP each-0\n")
	policy.WriteString("IF [ TRANSIENT GROUP each-0 ] THEN RESTART @ FI\nIF [ FAULTY N* ] THEN LOG 2 FI\n")
	return policy.String()
}

func newFleet(b *testing.B, nodes int) *fleet {
	f := &fleet{State: supervisor.NewState(), b: b}
	membership := supervisor.Membership{Lineage: "bench", Version: 1, Voters: map[string]bool{}}
	for n := range nodes {
		membership.Voters[fmt.Sprint("host-", n)] = n < 3
	}
	f.store("host-0", membership)
	for _, node := range f.AllNodes() {
		f.store(node.Name, supervisor.Renewed{Term: 1})
		f.store(node.Name, supervisor.Hello{Boot: "boot"})
	}
	code, err := rcode.Encode(compile(b, fleetPolicy(nodes)))
	must(b, err)
	f.obey(f.store("host-0", supervisor.PolicyChange{Code: code}))
	return f
}

// store has a node store an event, and names the tasks that it changed.
func (f *fleet) store(node string, body supervisor.Body) []string {
	f.sent++
	record, err := supervisor.EncodeEvents([]supervisor.Event{{Origin: node, Count: f.sent, At: f.now, Wall: time.Unix(0, 0).Add(f.now), Body: body}})
	must(f.b, err)
	began := time.Now()
	events, err := supervisor.DecodeEvents(record, node, node == "host-0")
	if err != nil {
		f.b.Fatal(err)
	}
	result := f.Apply(events[0])
	f.spent += time.Since(began)
	return result.Tasks
}

// obey carries out all jobs, the orders of some tasks, and those that follow.
func (f *fleet) obey(changed []string) {
	for _, job := range slices.Clone(f.Jobs) {
		f.store(job.Node, supervisor.JobBegun{Job: job.ID})
		changed = append(changed, f.store(job.Node, supervisor.JobEnded{Job: job.ID})...)
	}
	for ; len(changed) > 0; changed = changed[1:] {
		task := f.Tasks[changed[0]]
		var report supervisor.Body = supervisor.Answered{Task: task.Name, Op: task.Order.Op}
		switch task.Order.Op {
		case supervisor.OpStart:
			report = supervisor.Began{Task: task.Name, Instance: strconv.FormatUint(f.sent, 10), PID: 1000, Ready: true}
		case supervisor.OpStop:
			report = supervisor.Ended{Task: task.Name, Instance: task.Instance.ID, How: supervisor.EndedByOrder}
		default:
		}
		if task.Order.Op != "" && f.Nodes[task.Node].Up {
			changed = append(changed, f.store(task.Node, report)...)
		}
	}
}

// cost is what an event costs a host, with all the events that follow from it.
func (f *fleet) cost(node string, body supervisor.Body) time.Duration {
	f.now += time.Hour // Scores fade, and the budget of reboots fills.
	f.spent = 0
	f.obey(f.store(node, body))
	return f.spent
}

func forFleets(b *testing.B, benchmark func(*testing.B, *fleet)) {
	for _, nodes := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprintf("nodes=%d/tasks=%d", nodes, 10*nodes), func(b *testing.B) { benchmark(b, newFleet(b, nodes)) })
	}
}

func reportMean(b *testing.B, total time.Duration, unit string) {
	b.ReportMetric(0, "ns/op") // It would count the senders' work too.
	b.ReportMetric(float64(total.Microseconds())/float64(b.N), unit)
}

// BenchmarkNodeLoss times a node's loss, up to the start of its exclusive tasks
// elsewhere, and its return.
func BenchmarkNodeLoss(b *testing.B) {
	forFleets(b, func(b *testing.B, f *fleet) {
		var loss, back time.Duration
		for i := 0; b.Loop(); i++ {
			node := f.Nodes[fmt.Sprint("host-", 3+i%(len(f.Nodes)-3))]
			loss += f.cost("host-0", supervisor.NodeLost{Node: node.Name, Term: node.Term, Epoch: f.Cluster.Epoch, Timeout: f.NodeTimeout(node)})
			for _, task := range f.TasksOf(entity(rcode.NodeKind, node.Name)) {
				if g := f.Groups[task.Exclusive]; g != nil && (g.Holder == task.Name || !f.Tasks[g.Holder].Live()) {
					b.Fatalf("%s has not moved", g.Name)
				}
			}
			back += f.cost(node.Name, supervisor.Renewed{Term: node.Term + 1})
		}
		reportMean(b, loss, "µs/loss")
		reportMean(b, back, "µs/return")
	})
}

// BenchmarkCrash times a task's crash and its next start, going round the tasks that run.
func BenchmarkCrash(b *testing.B) {
	forFleets(b, func(b *testing.B, f *fleet) {
		running := slices.DeleteFunc(slices.Clone(f.AllTasks()), func(task *supervisor.Task) bool { return !task.Live() })
		var total time.Duration
		for i := 0; b.Loop(); i++ {
			task := running[i*7919%len(running)]
			total += f.cost(task.Node, supervisor.Ended{Task: task.Name, Instance: task.Instance.ID, How: supervisor.EndedByFault, Type: rcode.CrashError})
			if !task.Live() {
				b.Fatalf("%s is not restarted", task.Name)
			}
		}
		reportMean(b, total, "µs/crash")
	})
}

// BenchmarkJoin times a host's joining, which lays out all tasks again.
func BenchmarkJoin(b *testing.B) {
	forFleets(b, func(b *testing.B, f *fleet) {
		membership := supervisor.Membership{Lineage: f.Cluster.Lineage, Version: f.Cluster.Version, Voters: map[string]bool{"newcomer": false}}
		for _, node := range f.AllNodes() {
			membership.Voters[node.Name] = node.Voter
		}
		var total time.Duration
		for b.Loop() {
			joined := fleet{State: f.Clone(), b: b, now: f.now, sent: f.sent}
			total += joined.cost("host-0", membership)
		}
		reportMean(b, total, "µs/join")
	})
}

// BenchmarkSnapshot times the encoding of a snapshot, its restoring, and the
// clone that a host makes when the log is slow. The heap is that of one state.
func BenchmarkSnapshot(b *testing.B) {
	forFleets(b, func(b *testing.B, f *fleet) {
		snapshot := snapshotOf(b, f.State)
		b.Run("encode", func(b *testing.B) {
			for b.Loop() {
				snapshotOf(b, f.State)
			}
			b.ReportMetric(float64(len(snapshot))/1e6, "MB/snapshot")
		})
		b.Run("restore", func(b *testing.B) {
			var restored *supervisor.State
			var err error
			before := heapInUse()
			for b.Loop() {
				restored, err = supervisor.RestoreState(snapshot)
				must(b, err)
			}
			b.ReportMetric((heapInUse()-before)/1e6, "MB/heap")
			runtime.KeepAlive(restored)
		})
		b.Run("clone", func(b *testing.B) {
			for b.Loop() {
				f.Clone()
			}
		})
	})
}

func heapInUse() float64 {
	runtime.GC()
	runtime.GC() // The second empties the pools of encoding/json.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
