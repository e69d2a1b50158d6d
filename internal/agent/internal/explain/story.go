package explain

import (
	"cmp"
	"fmt"
	"slices"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Of one chain, this many steps are told about the subject and what is near
// it, this many about others, and this many that say a task went with its node.
const (
	maxNear   = 60
	maxOthers = 16
	maxLost   = 4
)

// story tells some of an incident's chains, and says what it leaves out.
func story(in *incident, told []uint64, chains map[uint64][]control.Event, subject Subject) []control.Step {
	var steps []control.Step
	hidden := 0
	for _, cause := range told {
		chain, left := subject.tell(chains[cause])
		steps, hidden = append(steps, chain...), hidden+left
	}
	slices.SortStableFunc(steps, func(a, b control.Step) int { return cmp.Compare(a.Event, b.Event) })
	if skipped := len(in.causes) - len(told); skipped > 0 {
		errors := 0
		for _, cause := range in.causes[1 : 1+skipped] {
			errors += in.errors[cause]
		}
		if at := slices.IndexFunc(steps, func(s control.Step) bool { return s.Event >= told[1] }); at >= 0 {
			text := fmt.Sprintf("It went on in this way, with %s; relctl events %s lists all.", count(errors, "more error"), subject.Name)
			steps = slices.Insert(steps, at, control.Step{Text: text})
		}
	}
	if hidden > 0 {
		steps = append(steps, control.Step{Text: fmt.Sprintf("Left out: %s of the same cause; relctl events lists all.", count(hidden, "more step"))})
	}
	return steps
}

// tell puts into words the part of a chain that concerns the subject.
func (s Subject) tell(chain []control.Event) (steps []control.Step, hidden int) {
	if len(chain) == 0 {
		return nil, 0
	}
	root := chain[0]
	// Rules draw others into the story. So does a node's trouble, for its tasks.
	drawnIn := map[rcode.Entity]bool{}
	everything := s.Kind == rcode.NodeKind && root.About != rcode.Entity{}
	for _, e := range chain {
		drawnIn[e.About] = drawnIn[e.About] || e.Rule.Line != 0
	}
	near, others, lost := 0, 0, 0
	for i, e := range chain {
		switch {
		case e.Kind == supervisor.EntryOutput:
			attachOutput(steps, e.Entry)
			continue
		case i == 0 || s.near[e.About] || e.About == root.About || everything && s.elsewhere(e.About):
			if near++; near > maxNear && !s.own[e.About] || near > 2*maxNear {
				hidden++
				continue
			}
		case everything && !drawnIn[e.About] && e.Error.Type == rcode.NodeDownError:
			if lost++; lost > maxLost {
				hidden++
				continue
			}
		case drawnIn[e.About] || everything:
			if others++; others > maxOthers {
				hidden++
				continue
			}
		default:
			continue
		}
		steps = append(steps, control.Step{
			Event: e.Event, Time: e.Time, Kind: e.Kind, About: e.About, Text: s.sentence(e.Entry), Rule: e.Rule,
			Facts: e.Facts, FalseGuards: e.FalseGuards, Unstored: e.Unstored,
		})
	}
	return steps, hidden
}

// elsewhere is true of all but a node's own tasks.
func (s Subject) elsewhere(e rcode.Entity) bool {
	return e.Kind != rcode.TaskKind || s.hosts[e.Name] != s.Name
}

func attachOutput(steps []control.Step, output supervisor.Entry) {
	for i := range steps {
		if step := &steps[i]; step.Kind == supervisor.EntryError && step.About == output.About && step.Output == nil {
			step.Output = output.Output
			return
		}
	}
}
