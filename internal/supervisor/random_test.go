package supervisor_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

var seeds = flag.Int("seeds", 0, "run each property test with this many seeds")

// forSeeds runs a property as one subtest a seed, until one fails.
func forSeeds(t *testing.T, count int, property func(*trial)) {
	t.Parallel()
	if *seeds > 0 {
		count = *seeds
	}
	for seed := range count {
		passed := t.Run(fmt.Sprint(seed), func(t *testing.T) {
			property(&trial{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 0))})
		})
		if !passed {
			return
		}
	}
}

// trial is a random policy under random faults.
type trial struct {
	*testing.T
	*rand.Rand
	*world.World
	// recoverOnly keeps to rules whose only recovery is a restart of what failed.
	recoverOnly bool
	// onePolicy leaves changes of policy out of the disturbances.
	onePolicy bool
	// transcript holds each line as a function, since it is needed only after a failure.
	transcript []func() string
}

var (
	hostNames = []string{"alpha", "beta", "gamma", "delta"}
	taskNames = []string{"a", "b", "c", "d", "e", "f"}
)

func pick[T any](r *trial, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r *trial) note(format string, args ...any) {
	r.transcript = append(r.transcript, func() string { return fmt.Sprintf(format, args...) })
}

func (r *trial) failf(format string, args ...any) {
	r.Helper()
	var lines []string
	for _, line := range r.transcript {
		lines = append(lines, line())
	}
	r.Fatalf("%s\n%s", strings.Join(lines, "\n"), fmt.Sprintf(format, args...))
}

func (r *trial) check(err error) {
	r.Helper()
	if err != nil {
		r.failf("%v", err)
	}
}

func compile(t testing.TB, text string) *rcode.Program {
	t.Helper()
	program, diagnostics := ariel.Compile([]ariel.Source{{Name: "test.ariel", Text: []byte(text)}}, ariel.Options{})
	if program == nil {
		t.Fatal(diagnostics.Full())
	}
	return program
}

// policy draws declarations that mostly stay the same from one draw to the next, and any rules.
func (r *trial) policy() *rcode.Program {
	var b strings.Builder
	b.WriteString("FUNCTION fn IS \"/bin/fn\"\nGROUP g IS b, c, d END\n")
	for _, host := range hostNames {
		fmt.Fprintf(&b, "NODE %s%s\n", host, pick(r, "", "", `, FENCE "/bin/fence"`))
	}
	members := pick(r, "a, b", "a, b, c", "a, b, c", "b, c, d", "d, a")
	fmt.Fprintf(&b, "GROUP x IS %s%s END\n", members, pick(r, ", EXCLUSIVE", ", EXCLUSIVE", ", EXCLUSIVE", ""))
	for i, task := range taskNames {
		host := hostNames[(i+pick(r, 0, 0, 0, 0, 0, 1))%len(hostNames)]
		extra := pick(r, "", "", "", "", ", NOTIFY", `, ENV "A=1"`)
		switch task {
		case "e":
			extra = pick(r, "", ", SPARE", ", WARM SPARE")
		case "f":
			extra = pick(r, "", ", NEEDS GROUP x")
		}
		fmt.Fprintf(&b, "TASK %s IS NODE %s, COMMAND \"/bin/%s\"%s\n", task, host, task, extra)
	}
	b.WriteString("WATCHDOG WATCHES TASK a\nHEARTBEATS EVERY 1 S\nEND WATCHDOG\nWATCHDOG WATCHES TASK d\nHEARTBEATS EVERY 1 S\nEND WATCHDOG\n")
	b.WriteString("PROBE TASK b TCP \"127.0.0.1:1\" EVERY 1 S\n")
	b.WriteString(pick(r, "", "TASK each IS EVERY NODE\n"))
	for range r.IntN(5) {
		if r.recoverOnly {
			fmt.Fprintf(&b, "IF [ %s %s ] THEN %s; RESTART @1; %s FI\n", pick(r, "FAULTY", "TRANSIENT", "PERMANENT"), r.tasks(), r.aside(), r.aside())
		} else {
			b.WriteString(r.rule(2) + "\n")
		}
	}
	r.note("%s", &b)
	return compile(r.T, b.String())
}

func (r *trial) task() string  { return "TASK " + pick(r, taskNames...) }
func (r *trial) tasks() string { return pick(r, r.task(), r.task(), "GROUP g", "GROUP x", "T*") }
func (r *trial) entity() string {
	return pick(r, r.tasks(), r.tasks(), r.tasks(), "NODE "+pick(r, hostNames...), pick(r, "N*", "G*", "*"))
}

func (r *trial) atom() string {
	comparison := fmt.Sprintf(" %s %d", pick(r, "==", "!=", "<", "<=", ">", ">="), r.IntN(3))
	return pick(r,
		pick(r, "FAULTY ", "TRANSIENT ", "PERMANENT ")+r.entity(),
		"FAULTY "+r.entity(),
		pick(r, "RUNNING ", "PRESENT ", "STARTED ", "RESTARTED ", "REBOOTED ", "REINTEGRATED ", "STOPPED ", "ISOLATED ")+r.entity(),
		pick(r, "ERRN(", "RESTARTS(", "ALPHA(")+r.entity()+")"+comparison,
		pick(r, "PHASE("+r.tasks()+")"+comparison, "ERRT("+r.entity()+") == crash", "FIRED TASK a", "DEADLOCKED TASK a TASK d"))
}

func (r *trial) rule(depth int) string {
	guard := func() string {
		return pick(r, "", "", "", "NOT "+r.atom()+" AND ", r.atom()+" AND ", r.atom()+" OR ", "VAL(n) > 1 AND ") + r.atom()
	}
	body := func(matched ...string) string {
		var actions []string
		for range 1 + r.IntN(3) {
			target := pick(r, append(matched, r.task(), r.task(), r.tasks())...)
			action := pick(r, r.aside(), r.aside(), "RESTART "+target, "START "+target,
				pick(r, "STOP ", "KILL ", "ISOLATE ", "ENABLE ")+target,
				pick(r, "REBOOT "+target, "REMOVE ANY "+target+" FROM ERRORLIST", "CLEAR TASK a", "REPLACE TASK d WITH TASK e",
					pick(r, "START", "STOP", "KILL", "ISOLATE", "ENABLE")+" NODE "+pick(r, hostNames...)))
			if depth > 0 && r.IntN(8) == 0 {
				action = r.rule(depth - 1)
			}
			actions = append(actions, action)
		}
		return strings.Join(actions, "; ")
	}
	matched := []string{"@@", "@@", "~~", "T$"}
	return "IF [ " + guard() + " ] THEN " + body(matched...) +
		pick(r, "", "", "", " ELIF [ "+guard()+" ] THEN "+body(matched...), " ELSE "+body()) + " FI"
}

// aside is an action that recovers nothing.
func (r *trial) aside() string {
	return pick(r, `LOG "x"`, "CALL fn", "LET n = n + 1", "PAUSE 500 MS", "PAUSE 5 S", "SEND 1 "+r.task())
}

func (r *trial) begin(onStore func(supervisor.Event, supervisor.Result)) {
	r.beginWith(r.policy(), onStore)
}

// beginWith founds a cluster, with one host that is no voter, whose agents stall at random.
func (r *trial) beginWith(program *rcode.Program, onStore func(supervisor.Event, supervisor.Result)) {
	r.World = world.New(hostNames, hostNames[:3])
	stalling := pick(r, 0, 0.3, 0.7)
	r.Stall = func() bool { return r.Float64() < stalling }
	r.OnStore = func(e supervisor.Event, result supervisor.Result) {
		if _, isPolicy := e.Body.(supervisor.PolicyChange); !isPolicy {
			r.note("%v %s %T%+v", e.At, e.Node, e.Body, e.Body)
		}
		for _, entry := range result.Entries {
			r.note("\t\t%s: %s", entry.About.Name, entry.Text)
		}
		if onStore != nil {
			onStore(e, result)
		}
	}
	r.check(r.Found(program))
}

// disturb does random things at random intervals. Those that cannot be done just then are passed over.
func (r *trial) disturb(count int) {
	for range count {
		r.check(r.Wait(pick(r, 0, 0, 20*time.Millisecond, 100*time.Millisecond, time.Second, 3*time.Second, 20*time.Second)))
		task, host := r.State.Tasks[pick(r, taskNames...)], pick(r, r.Hosts...)
		target := pick(r, entity(rcode.TaskKind, task.Name), entity(rcode.GroupKind, pick(r, "g", "x")), entity(rcode.NodeKind, host.Name))
		verb := pick(r, supervisor.CommandStart, supervisor.CommandStop, supervisor.CommandRestart, supervisor.CommandRestart,
			supervisor.CommandIsolate, supervisor.CommandEnable, supervisor.CommandClear, supervisor.CommandMove, supervisor.CommandMaintenanceOn)
		ail := func(a world.Ailment) func() error { return func() error { r.Ailments[task.Name] = a; return nil } }
		onHost := func(do func(*world.Host)) func() error { return func() error { do(host); return nil } }
		type disturbance struct {
			weight int
			name   string
			do     func() error
		}
		var urn []disturbance
		for _, d := range []disturbance{
			{5, "crash " + task.Name, func() error { return r.Crash(task) }},
			{2, "hang " + task.Name, func() error { return r.Hang(task) }},
			{2, "error in " + task.Name, func() error { return r.RaiseError(task, 1) }},
			{2, "phase of " + task.Name, func() error { return r.SetPhase(task, r.Int64N(3)) }},
			{1, "crash-loop " + task.Name, ail(world.Ailment{CrashLoop: true})},
			{1, "fail starts of " + task.Name, ail(world.Ailment{StartFails: true})},
			{1, "fail probe and isolation of " + task.Name, ail(world.Ailment{ProbeFails: true, IsolationFails: true})},
			{1, "delay starts of " + task.Name, ail(world.Ailment{StartTime: 3 * time.Second})},
			{3, "mend " + task.Name, func() error { r.Mend(task); return nil }},
			{1, "systemctl stop " + task.Name, func() error { return r.StopOutside(task) }},
			{1, "systemctl start " + task.Name, func() error { return r.StartOutside(task) }},
			{1, "lose " + host.Name, onHost(r.Lose)},
			{2, "cut off " + host.Name, onHost(r.Unplug)},
			{8, "restore " + host.Name, onHost(r.Restore)},
			{1, "toggle the fence of " + host.Name, onHost(func(h *world.Host) { h.FenceFails = !h.FenceFails })},
			{1, "reboot " + host.Name, func() error { return r.ShutDown(host, true) }},
			{1, "restart agent of " + host.Name, func() error { return r.RestartAgent(host) }},
			{6, fmt.Sprint(verb, target), func() error {
				return r.Command(supervisor.Command{Verb: verb, Target: target, User: "operator", For: 10 * time.Second})
			}},
			{2, "change policy", func() error { return r.SetPolicy(r.policy()) }},
		} {
			for range d.weight {
				urn = append(urn, d)
			}
		}
		d := pick(r, urn...)
		if r.onePolicy && d.name == "change policy" {
			continue
		}
		r.note("%v > %s", r.Now, d.name)
		if err := d.do(); err != nil {
			r.note("\t\tnot done: %v", err)
		}
	}
}

// heal ends every fault.
func (r *trial) heal() {
	r.note("%v > heal", r.Now)
	for _, task := range r.State.AllTasks() {
		r.Mend(task)
	}
	for _, h := range r.Hosts {
		h.FenceFails = false
		r.Restore(h)
	}
}

func entity(kind rcode.Kind, name string) rcode.Entity { return rcode.Entity{Kind: kind, Name: name} }
