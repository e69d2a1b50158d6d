package sim

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/supervisor/internal/world"
)

// ceilingOf is the count or score from which a program cannot tell one from another.
func ceilingOf(program *rcode.Program) float64 {
	ceiling := rcode.DefaultAlpha().Threshold
	for _, task := range program.Tasks {
		ceiling = max(ceiling, task.Alpha.Threshold)
	}
	for _, node := range program.Nodes {
		ceiling = max(ceiling, node.Alpha.Threshold)
	}
	for _, section := range program.Sections {
		for _, atom := range section.Atoms {
			if atom.Predicate != rcode.Phase && atom.Predicate != rcode.LastErrorType {
				ceiling = max(ceiling, atom.Value)
			}
		}
	}
	return ceiling + 1
}

// fingerprint is equal for worlds that differ only in when, and in what order,
// things happened, or in counts above the ceiling.
func fingerprint(w *world.World, ceiling float64) (mark [sha256.Size]byte) {
	h := sha256.New()
	s := w.State
	health := func(health *supervisor.Health, m supervisor.Marks) {
		for _, f := range health.Open {
			fmt.Fprint(h, f.Type, f.Source)
		}
		for _, errorType := range slices.Sorted(maps.Keys(health.Counts)) {
			fmt.Fprint(h, errorType, min(float64(health.Counts[errorType]), ceiling))
		}
		fmt.Fprintf(h, " %v %.3f", health.Last.Type, min(health.ScoreAt(w.Now), ceiling))
		fmt.Fprintln(h, m.Started != 0, m.Restarted != 0, m.Reintegrated != 0, m.Fired != 0)
	}
	for _, task := range s.AllTasks() {
		fmt.Fprintln(h, task.Goal, task.Due, task.Order.Op, task.Cut, task.Isolated, min(float64(task.Restarts), ceiling), task.Delay, task.Refused, task.Unreached,
			task.Instance.Doomed, w.Alive(task), w.Works(task), w.Ailments[task.Name], task.Live() && w.Now-task.Instance.At < time.Second)
		health(&task.Health, task.Marks)
	}
	for _, host := range w.Hosts {
		node := s.Nodes[host.Name]
		fmt.Fprintln(h, host.On, host.Lost, host.Boots, node.Up, node.Off, node.Isolated, node.Unfenced, len(node.RebootTimes))
		health(&node.Health, node.Marks)
	}
	for _, g := range s.AllGroups() {
		fmt.Fprintln(h, g.Holder)
	}
	for letter := 'a'; letter <= 'z'; letter++ {
		fmt.Fprintln(h, s.Variables[rcode.Variable(letter)].Value)
	}
	for _, timer := range s.Timers {
		if !w.Ailments[timer.Name].CrashLoop {
			fmt.Fprintln(h, timer.Kind, timer.At-w.Now)
		}
		if r := s.Runs[timer.Name]; r != nil {
			fmt.Fprintln(h, r.Section, r.Next, r.Subject)
		}
	}
	fmt.Fprintln(h, s.Masking.StandIns, s.CutOff())
	h.Sum(mark[:0])
	return mark
}
