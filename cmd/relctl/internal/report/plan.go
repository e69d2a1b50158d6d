package report

import (
	"fmt"

	"rel/cmd/relctl/internal/screen"
	"rel/internal/agent/control"
	"rel/internal/supervisor"
	"rel/internal/supervisor/sim"
)

// Plan writes what a new policy would do: to tasks, and then in its rules.
func Plan(s *screen.Screen, changes []sim.Change) {
	if len(changes) == 0 {
		s.Linef("No task would start, stop or restart, and no rule would fire at once.")
		return
	}
	styles := map[sim.ChangeKind]screen.Style{sim.ChangeStart: screen.Good, sim.ChangeStop: screen.Bad, sim.ChangeRestart: screen.Caution, sim.ChangeFire: screen.Bold}
	for _, change := range changes {
		label, text := string(change.Kind), fmt.Sprintf("%s on %s: %s", change.About.Name, change.Node, change.Text)
		if change.Kind == sim.ChangeFire || change.Kind == sim.ChangeOther {
			text = describe(control.Event{Entry: supervisor.Entry{About: change.About, Text: change.Text, Rule: change.Rule}})
		}
		if change.Kind == sim.ChangeOther {
			label = "  then"
		}
		s.Hang(plain(text), styled(styles[change.Kind], fmt.Sprintf("%-9s", label)))
	}
	s.Line()
	s.Linef("This is only a plan: nothing has changed.")
}
