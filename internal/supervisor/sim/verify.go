package sim

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// VerifyOptions bound a search.
type VerifyOptions struct {
	// Faults is the length of the longest sequences that are tried.
	Faults int
	// Paths are named in the scenario as its policy.
	Paths []string
	// Progress, if set, is called after each sequence.
	Progress func(Progress)
}

// Progress says how far a search is among the sequences of one length.
type Progress struct {
	Faults int
	// Done is the part of them that has been tried, from 0 to 1.
	Done float64
	// Sequences counts those of all lengths.
	Sequences int
}

// Report is the result of a search.
type Report struct {
	// Faults is the length up to which every sequence has passed, or -1.
	Faults int `json:"faults"`
	// Sequences counts those that were tried, and States the different states that they led to.
	Sequences int `json:"sequences"`
	States    int `json:"states"`
	// Horizon is how long a service may take to come back.
	Horizon time.Duration `json:"horizon"`
	Hosts   []string      `json:"hosts"`
	// Unwatched names the tasks whose hangs were not tried, since no detector would see them.
	Unwatched []string `json:"unwatched"`
	// Finding is nil if every sequence passed.
	Finding *Finding `json:"finding,omitempty"`
}

// FindingKind is a way in which a policy fails.
type FindingKind string

// The kinds of finding.
const (
	ServiceDown      FindingKind = "service-down"
	Loop             FindingKind = "loop"
	MajorityRebooted FindingKind = "majority-rebooted"
)

// Finding is a shortest sequence of faults that a policy fails.
type Finding struct {
	Kind    FindingKind `json:"kind"`
	Summary string      `json:"summary"`
	Faults  []string    `json:"faults"`
	// Problem and History say how the scenario fails.
	Problem string   `json:"problem"`
	History []string `json:"history"`
	// Scenario is a file that fails until the policy is mended.
	Scenario string `json:"scenario"`
}

// maxStates bounds the memory of a search.
const maxStates = 2_000_000

// move is a fault, and the time that passes after it.
type move struct {
	fault string
	wait  time.Duration
}

// trail is a sequence of moves, last first.
type trail struct {
	move
	before *trail
}

func (t *trail) moves() []move {
	if t == nil {
		return nil
	}
	return append(t.before.moves(), t.move)
}

type search struct {
	VerifyOptions
	report   Report
	root     *world.World
	services [][]string
	ceiling  float64
	seen     map[[sha256.Size]byte]bool
	parsed   map[string][]statement
}

// Verify tries every sequence of crashes, crash loops, hangs and losses of
// hosts up to a length, shortest first, until the policy fails one. Each fault
// comes a second after the one before, and also once the recovery is over.
// With an error the report says how far the search came.
func Verify(ctx context.Context, program *rcode.Program, o VerifyOptions) (Report, error) {
	start := &session{program: program}
	if err := start.begin(false); err != nil {
		return Report{Faults: -1}, err
	}
	v := &search{
		VerifyOptions: o, root: start.World, services: servicesOf(start.State), ceiling: ceilingOf(program),
		seen: map[[sha256.Size]byte]bool{}, parsed: map[string][]statement{},
		report: Report{Faults: -1, Horizon: horizon(program), Hosts: start.hosts, Unwatched: []string{}},
	}
	for _, task := range start.State.AllTasks() {
		if !watched(task) && !task.Spec.PerRequest {
			v.report.Unwatched = append(v.report.Unwatched, task.Name)
		}
	}
	frontier, err := v.try(v.root.Fork(), nil, "")
	for length := 1; err == nil && v.report.Finding == nil; length++ {
		if v.report.Faults = length - 1; length > o.Faults {
			break
		}
		frontier, err = v.extend(ctx, frontier, length)
	}
	if f := v.report.Finding; f != nil {
		err = f.confirm(program)
	}
	return v.report, err
}

// confirm runs the scenario from the start, as its reader will.
func (f *Finding) confirm(program *rcode.Program) error {
	cases, err := parse(ariel.Source{Name: "scenario", Text: []byte(f.Scenario)})
	if err != nil {
		return err
	}
	c := cases[0]
	c.statements = slices.DeleteFunc(c.statements, func(s statement) bool { return s.form.words[0] == "policy" })
	failure, err := (&session{program: program}).test(c)
	if failure == nil {
		return errors.Join(err, fmt.Errorf("this scenario should fail and does not, which is a fault in ReL; please report it:\n%s", f.Scenario))
	}
	f.Problem, f.History = failure.Problem, failure.History
	return nil
}

// extend tries each fault after each trail.
func (v *search) extend(ctx context.Context, frontier []*trail, length int) (next []*trail, err error) {
	for i, t := range frontier {
		w := v.root.Fork()
		for _, m := range t.moves() {
			if err := errors.Join(v.run(w, m.fault), w.Wait(m.wait)); err != nil {
				return nil, err
			}
		}
		faults := faultsOf(w)
		for j, fault := range faults {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			if len(v.seen) > maxStates {
				return nil, fmt.Errorf("there are more than %d states; try fewer faults, or a part of the policy", maxStates)
			}
			trails, err := v.try(w.Fork(), t, fault)
			if err != nil || v.report.Finding != nil {
				return nil, err
			}
			if length < v.Faults {
				next = append(next, trails...)
			}
			if v.Progress != nil {
				v.Progress(Progress{length, (float64(i) + float64(j+1)/float64(len(faults))) / float64(len(frontier)), v.report.Sequences})
			}
		}
	}
	return next, nil
}

// run carries out a line of a scenario.
func (v *search) run(w *world.World, line string) error {
	if v.parsed[line] == nil {
		p := parser{lines: []string{line}}
		if v.parsed[line], _ = p.block(0); len(p.errors) > 0 {
			return p.errors[0]
		}
	}
	return (&session{World: w, warm: true}).runAll(v.parsed[line])
}

// try strikes with a fault, judges what comes of it, and returns the trails to the states that are new.
func (v *search) try(w *world.World, before *trail, fault string) (trails []*trail, err error) {
	v.report.Sequences++
	j := &judge{search: v, World: w, before: powerOf(w)}
	began := w.Now
	current := move{fault, time.Second}
	keep := func() bool {
		mark := fingerprint(w, v.ceiling)
		if v.seen[mark] {
			return false
		}
		v.seen[mark], trails = true, append(trails, &trail{current, before})
		v.report.States++
		return true
	}
	if err = errors.Join(v.run(w, fault), w.Wait(time.Second)); err == nil {
		isNew := keep()
		if _, err = w.RunToRest(v.report.Horizon); err == nil && w.Now > began+time.Second {
			current.wait = (w.Now - began).Truncate(time.Second) + 2*time.Second
			if err = w.Wait(began + current.wait - w.Now); err == nil {
				isNew = keep()
			}
		}
		if err == nil {
			err = j.examine(isNew)
		}
	}
	if errors.Is(err, world.ErrRestless) {
		current.wait, err = v.report.Horizon, nil
		j.find(Loop, "the rules never come to rest", "expect calm")
	}
	if j.finding != nil {
		v.report.Finding = v.write(j, (&trail{current, before}).moves())
	}
	return trails, err
}

// write completes a finding with its scenario.
func (v *search) write(j *judge, moves []move) *Finding {
	f := j.finding
	f.Faults = []string{}
	lines := []string{"# " + strings.ToUpper(f.Summary[:1]) + f.Summary[1:] + "."}
	if len(v.Paths) > 0 {
		lines = append(lines, "policy "+spellAll(v.Paths))
	}
	lines = append(lines, "hosts "+spellAll(v.report.Hosts))
	for i, m := range moves {
		if m.fault == "" {
			m.wait -= warmUp
		} else {
			lines, f.Faults = append(lines, m.fault), append(f.Faults, m.fault)
		}
		if i == len(moves)-1 {
			// This policy may have come to rest sooner, but a mended one needs its time.
			m.wait = max(m.wait, v.report.Horizon)
		}
		if m.wait > 0 {
			lines = append(lines, "wait "+spellTime(m.wait))
		}
	}
	f.Scenario = strings.Join(append(lines, j.ending...), "\n") + "\n"
	return f
}

func spellAll(names []string) string {
	spelt := make([]string, len(names))
	for i, name := range names {
		spelt[i] = spell(name)
	}
	return strings.Join(spelt, " ")
}

func watched(task *supervisor.Task) bool {
	return task.Spec.Watchdog != nil || len(task.Spec.Probes) > 0
}

// faultsOf lists what can strike next. The loss of a majority of the voters is
// left out, since no policy can do anything about it.
func faultsOf(w *world.World) (faults []string) {
	for _, task := range w.State.AllTasks() {
		if !w.Alive(task) || w.Ailments[task.Name].CrashLoop {
			continue
		}
		faults = append(faults, "crash "+spell(task.Name), "crash-loop "+spell(task.Name))
		if watched(task) && w.Works(task) {
			faults = append(faults, "hang "+spell(task.Name))
		}
	}
	for _, h := range w.Hosts {
		if h.On && w.HasQuorumWithout(h) {
			faults = append(faults, "lose node "+spell(h.Name))
		}
	}
	return faults
}

// horizon allows for the policy's own pauses and detectors, twice over, and for
// a crash loop to reach the highest threshold.
func horizon(program *rcode.Program) time.Duration {
	const longestBackOff, longest = 30 * time.Second, 7 * 24 * time.Hour
	slowest := program.NodeTimeout
	for _, section := range program.Sections {
		var pauses time.Duration
		for _, action := range section.Actions {
			pauses = min(pauses+action.Duration, longest)
		}
		slowest = max(slowest, pauses)
	}
	for _, task := range program.Tasks {
		slowest = max(slowest, time.Duration(min(task.Alpha.Threshold, 1000))*longestBackOff)
		if task.Watchdog != nil {
			slowest = max(slowest, task.Watchdog.Period)
		}
		for _, probe := range task.Probes {
			slowest = max(slowest, probe.Grace+time.Duration(probe.Failures)*min(probe.Every, longest))
		}
	}
	return min(max(10*time.Minute, (2*slowest+2*time.Minute).Truncate(time.Minute)), longest)
}
