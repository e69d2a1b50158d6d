package rcode

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel/internal/valid"
)

// Verify checks that a program is one that the compiler could have made. An
// interpreter may then follow its indices, jumps and names without checks of its own.
func (p *Program) Verify() error {
	v := verifier{
		declared: map[string]string{}, patterns: map[string]bool{}, exclusive: map[string]bool{},
		units: valid.Units{}, addresses: map[netip.Addr]bool{},
	}
	v.settings(p)
	verifyEach(&v, "node", p.Nodes, v.node)
	verifyEach(&v, "task", p.Tasks, v.task)
	verifyEach(&v, "group", p.Groups, v.group)
	v.needs(p)
	verifyEach(&v, "function", p.Functions, v.function)
	verifyEach(&v, "block", p.Blocks, v.block)
	v.require(len(p.Stables) <= valid.MaxStables, "there are too many stable values")
	verifyEach(&v, "stable value", p.Stables, v.stable)
	verifyEach(&v, "injection", p.Injections, v.injection)
	verifyEach(&v, "section", p.Sections, v.section)
	if v.err != nil {
		return fmt.Errorf("invalid r-code: %w", v.err)
	}
	return nil
}

// Deployable returns an error if the program is a fragment that leaves something undeclared.
func (p *Program) Deployable() error {
	if len(p.Undeclared) == 0 {
		return nil
	}
	return fmt.Errorf("the program is a fragment, in which %s is not declared; declare it and compile again", p.Undeclared[0])
}

// verifier keeps the first fault that it finds.
type verifier struct {
	err error
	// declared maps a kind and a folded name to the name as declared.
	declared map[string]string
	// patterns holds the tasks of EVERY NODE, and exclusive the members of exclusive groups.
	patterns, exclusive map[string]bool
	units               valid.Units
	addresses           map[netip.Addr]bool
}

// Namespaces other than those of Kind.
const (
	functionKind Kind = "function"
	blockKind    Kind = "block"
	stableKind   Kind = "stable value"
	sectionKind  Kind = "section"
)

func verifyEach[T any](v *verifier, what string, list []T, verify func(T)) {
	for i := 0; i < len(list) && v.err == nil; i++ {
		if verify(list[i]); v.err != nil {
			v.err = fmt.Errorf("%s %d: %w", what, i, v.err)
		}
	}
}

func (v *verifier) check(err error) {
	if v.err == nil {
		v.err = err
	}
}

func (v *verifier) require(holds bool, fault string) {
	if !holds && v.err == nil {
		v.err = errors.New(fault)
	}
}

func (v *verifier) declare(kind Kind, name string, checkName func(string) error) {
	v.check(checkName(name))
	key := string(kind) + " " + valid.Fold(name)
	v.require(v.declared[key] == "", "its name is taken")
	v.declared[key] = name
}

func (v *verifier) resolve(kind Kind, name string) {
	if name == "" || v.declared[string(kind)+" "+valid.Fold(name)] != name {
		v.check(fmt.Errorf("%s %q is not declared", kind, name))
	}
}

// entity is resolve for a place where a task of EVERY NODE counts as a group.
func (v *verifier) entity(kind Kind, name string) {
	v.require(kind == TaskKind || kind == NodeKind || kind == GroupKind, "unknown kind of entity")
	v.require(kind != TaskKind || !v.patterns[name], "a task of every node is used as one task")
	if v.err == nil {
		v.resolve(kind, name)
	}
}

func (v *verifier) duration(d, least time.Duration) {
	v.require(d >= least && d <= valid.MaxDuration, "a time is out of range")
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func (v *verifier) settings(p *Program) {
	v.require(max(len(p.Nodes), len(p.Tasks), len(p.Groups), len(p.Functions), len(p.Blocks)) <= valid.MaxEntities, "there are too many entities")
	v.require(p.NodeTimeout == 0 || p.NodeTimeout >= valid.MinNodeTimeout && p.NodeTimeout <= valid.MaxNodeTimeout, "the node time-out is out of range")
	v.require(p.NodeHeartbeat == 0 || p.NodeHeartbeat >= time.Millisecond && p.NodeHeartbeat < cmp.Or(p.NodeTimeout, valid.DefaultNodeTimeout),
		"the nodes' heartbeat is out of range")
	v.require(valid.Printable(strings.Join(p.Undeclared, "")), "an undeclared name cannot be printed")
}

func (v *verifier) node(n Node) {
	v.declare(NodeKind, n.Name, valid.NodeName)
	v.require(slices.Contains([]Role{"", Manager, Backup, Agent}, n.Role), "unknown role")
	if len(n.Fence) > 0 {
		v.check(valid.Command(n.Fence))
	}
	v.alpha(n.Alpha)
}

func (v *verifier) alpha(a Alpha) {
	v.require(finite(a.Threshold) && a.Threshold > 0 && a.Factor >= 0 && a.Factor <= 1, "the alpha-count is out of range")
	v.duration(a.Period, time.Microsecond)
}

func (v *verifier) task(t Task) {
	v.declare(TaskKind, t.Name, valid.TaskName)
	node := t.Node
	if t.EveryNode {
		v.require(node == "", "it is on one node and on every node")
		v.declare(GroupKind, t.Name, valid.TaskName)
		v.patterns[t.Name], node = true, valid.AllNodes
	} else if node != "" {
		v.resolve(NodeKind, node)
	}
	v.require(slices.Contains([]Standby{"", ColdSpare, WarmSpare}, t.Standby), "unknown kind of spare")
	v.process(t.Process)
	v.require(!t.PerRequest || t.Process.Unit == "", "a unit cannot be run for each request")
	if t.Process.Unit != "" && v.err == nil {
		v.check(v.units.Claim(t.Process.Unit, node, t.Name))
	}
	if t.Watchdog != nil {
		v.duration(t.Watchdog.Period, time.Microsecond)
	}
	v.require(len(t.Probes) <= valid.MaxProbes, "it has too many probes")
	verifyEach(v, "probe", t.Probes, v.probe)
	v.alpha(t.Alpha)
}

func (v *verifier) process(p Process) {
	if p.Unit != "" {
		v.check(valid.Unit(p.Unit))
		v.require(len(p.Command) == 0, "it has both a unit and a command")
	} else {
		v.check(valid.Command(p.Command))
	}
	if p.User != "" {
		v.check(valid.User(p.User))
	}
	if p.Directory != "" {
		v.check(valid.Directory(p.Directory))
	}
	for _, entry := range p.Env {
		v.check(valid.Env(entry))
	}
	if p.Network != (netip.Prefix{}) {
		v.check(valid.Network(p.Network))
	}
	v.require(p.MemoryBytes >= 0 && p.CPUPercent >= 0 && p.CPUPercent <= valid.MaxCPUPercent, "a limit is out of range")
}

func (v *verifier) probe(p Probe) {
	switch p.Kind {
	case HTTPProbe:
		v.check(valid.URL(p.Address))
	case TCPProbe:
		v.check(valid.HostPort(p.Address))
	case ExecProbe:
		v.check(valid.Command(p.Command))
	default:
		v.require(false, "unknown kind of probe")
	}
	v.duration(p.Every, valid.MinProbePeriod)
	v.duration(p.Timeout, time.Millisecond)
	v.duration(p.Grace, 0)
	v.require(p.Failures > 0 && p.Failures <= valid.MaxCount, "the count of failures is out of range")
}

func (v *verifier) group(g Group) {
	v.declare(GroupKind, g.Name, valid.Name)
	listed := map[string]bool{}
	for _, member := range g.Members {
		v.resolve(TaskKind, member)
		v.require(!listed[member], "a member is listed twice")
		listed[member] = true
		if g.Exclusive {
			v.require(!v.exclusive[member], "a member is in two exclusive groups")
			v.exclusive[member] = true
		}
	}
	if g.Address != (netip.Prefix{}) {
		v.check(valid.Address(g.Address))
		v.require(g.Exclusive && !v.addresses[g.Address.Addr()], "its address could be held twice")
		v.addresses[g.Address.Addr()] = true
	}
}

func (v *verifier) needs(p *Program) {
	var graph valid.Graph[Entity]
	asEntity := func(task string) Entity {
		if v.patterns[task] {
			return Entity{GroupKind, task}
		}
		return Entity{TaskKind, task}
	}
	verifyEach(v, "task", p.Tasks, func(t Task) {
		for _, needed := range t.Needs {
			v.require(needed.Kind != NodeKind, "it needs a node")
			v.entity(needed.Kind, needed.Name)
			graph.Add(asEntity(t.Name), needed)
		}
	})
	for _, g := range p.Groups {
		for _, member := range g.Members {
			graph.Add(Entity{GroupKind, g.Name}, asEntity(member))
		}
	}
	v.require(v.err != nil || graph.Cycle() == nil, "tasks need each other in a circle")
}

func (v *verifier) function(f Function) {
	v.declare(functionKind, f.Name, valid.Name)
	v.check(valid.Command(f.Command))
	v.duration(f.Timeout, time.Millisecond)
}

func (v *verifier) block(b Block) {
	v.declare(blockKind, b.Name, valid.Name)
	v.require(len(b.Versions) > 0 && len(b.Versions) <= valid.MaxVersions, "the number of versions is out of range")
	listed := map[string]bool{}
	verifyEach(v, "version", b.Versions, func(version Version) {
		v.entity(TaskKind, version.Task)
		v.duration(version.Timeout, time.Microsecond)
		v.require(finite(version.Weight) && version.Weight > 0, "its weight is out of range")
		v.require(!listed[version.Task], "its task is listed twice")
		listed[version.Task] = true
	})
	switch b.Kind {
	case NVersion, Replicated, Consensus:
		v.voting(b)
	case Retry:
		v.require(len(b.Versions) == 1 && b.Attempts > 0, "a retry block needs one version and some attempts")
	case RecoveryBlock:
	default:
		v.require(false, "unknown kind of block")
	}
	v.require(b.Attempts >= 0 && b.Attempts <= valid.MaxCount, "the count of attempts is out of range")
	if b.Acceptance != "" || b.Kind == RecoveryBlock || b.Kind == Consensus {
		v.resolve(functionKind, b.Acceptance)
	}
	for _, spare := range b.Spares {
		v.entity(TaskKind, spare)
	}
	for _, told := range []string{b.OnSuccess, b.OnError} {
		if told != "" {
			v.entity(TaskKind, told)
		}
	}
}

func (v *verifier) stable(s Stable) {
	v.declare(stableKind, s.Name, valid.Name)
	v.require(s.Writes > 0 && s.Writes <= valid.MaxCount, "the count of writes is out of range")
	if s.Writers != (Entity{}) {
		v.require(s.Writers.Kind != NodeKind, "its writer is a node")
		v.entity(s.Writers.Kind, s.Writers.Name)
	}
}

func (v *verifier) voting(b Block) {
	v.require(slices.Contains([]Algorithm{Majority, Plurality, Median, Average, WeightedAverage}, b.Algorithm), "unknown voting algorithm")
	v.require(b.Metric == "numeric" || b.Algorithm == Majority || b.Algorithm == Plurality, "its algorithm needs the numeric metric")
	v.require(finite(b.Tolerance) && b.Tolerance >= 0, "its tolerance is out of range")
	if !slices.Contains(valid.BuiltinMetrics(), b.Metric) {
		v.resolve(functionKind, b.Metric)
	}
}

func (v *verifier) injection(i Injection) {
	v.entity(i.Target.Kind, i.Target.Name)
	v.duration(i.After, 0)
}
