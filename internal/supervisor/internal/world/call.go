package world

import (
	"fmt"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// Outvote has a voter find that a version's answer to a call was wrong.
func (w *World) Outvote(task *supervisor.Task) error {
	seated := false
	for i := range w.State.Program().Blocks {
		_, found := w.State.Panel(&w.State.Program().Blocks[i]).SeatOf(task.Name)
		seated = seated || found
	}
	voter := w.voter()
	switch {
	case !seated || !w.State.InService(task):
		return fmt.Errorf("%s does not answer for a block now", task.Name)
	case voter == nil:
		return errNoQuorum
	}
	w.post(voter, supervisor.Judged{Task: task.Name, Instance: task.Instance.ID, Type: rcode.OutvotedError, Detail: "its answer is unlike the agreed one"})
	return nil
}
