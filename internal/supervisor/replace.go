package supervisor

import (
	"fmt"
	"maps"
	"slices"

	"rel/internal/ariel/rcode"
)

// replace stops each task that a step names, and starts a spare in its place.
func (t *turn) replace(r *run, st *step, action *rcode.Action) {
	leaving := st.Aims
	st.Aims = nil
	for _, a := range leaving {
		if t.alone != "" || !t.exists(a.Entity) {
			t.handBack(r)
			return
		}
		old := t.Tasks[a.Name]
		if t.withholdStep(r, a.Entity, action) || t.Masking.StandIns[old.Name] != "" && !old.wanted() {
			continue
		}
		spare := t.spareFor(old, st, action)
		if spare == nil {
			t.doWithout(r, old, action)
			continue
		}
		next := aim{Entity: taskEntity(spare.Name)}
		if t.withholdStep(r, next.Entity, action) {
			continue
		}
		if t.actOnTask(r, action, &next); next.Done {
			t.handBack(r)
			continue
		}
		old.Cause, old.Depth = r.Cause, r.Depth+1
		t.stop(old, false)
		t.seat(spare, old)
		st.Aims = append(st.Aims, next)
	}
}

// spareFor is the first of a step's substitutes that is free, preferring one that can start now.
func (s *State) spareFor(old *Task, st *step, action *rcode.Action) (chosen *Task) {
	named := action.Other.Scope == rcode.Named
	sparesOnly := named && action.Other.Kind == rcode.GroupKind || !named && s.answersForBlock(old)
	for _, e := range s.project(st.Others, rcode.TaskKind) {
		switch task := s.Tasks[e.Name]; {
		case task == nil || task == old || !s.free(task) || sparesOnly && task.Spec.Standby == "":
		case s.Nodes[task.Node].unavailable() == "":
			return task
		case chosen == nil && !s.answersForBlock(old):
			chosen = task
		}
	}
	return chosen
}

// free is false of a task that has a place already, and of a version that was put out of service as faulty.
func (s *State) free(task *Task) bool {
	if task.Goal == GoalRun && s.placeOf(task) != task.Name {
		return false
	}
	if len(s.index.blocksOf[task.Name]) == 0 {
		return true
	}
	spent := task.Goal == GoalStopped && task.Health.Faulty() || s.WantsIsolation(task)
	return !spent && (task.Goal != GoalRun || !s.answersForBlock(task))
}

// doWithout deals with a task for which no spare is left. A version is stopped
// if its blocks can answer without it. One whose host is down may come back sound.
func (t *turn) doWithout(r *run, old *Task, action *rcode.Action) {
	if !t.Nodes[old.Node].Up || !t.dispensable(old) {
		t.noteStep(EntryWithheld, taskEntity(old.Name), action, "no spare is free")
		t.handBack(r)
		return
	}
	t.noteStep(EntryAction, taskEntity(old.Name), action, "no spare is free, so the other versions go on without it")
	old.Cause, old.Depth = r.Cause, r.Depth+1
	t.stop(old, false)
}

// placeOf names the task that one stands in for, or else itself.
func (s *State) placeOf(task *Task) string {
	for original, standIn := range s.Masking.StandIns {
		if standIn == task.Name { // There is at most one.
			return original
		}
	}
	return task.Name
}

// holderOf is the task that is now in the place of another, or else that one.
func (s *State) holderOf(name string) *Task {
	if standIn := s.Masking.StandIns[name]; standIn != "" {
		return s.Tasks[standIn]
	}
	return s.Tasks[name]
}

// seat gives a spare the place that another task holds.
func (t *turn) seat(spare, old *Task) {
	place := t.placeOf(old)
	maps.DeleteFunc(t.Masking.StandIns, func(_, standIn string) bool { return standIn == spare.Name })
	if place == spare.Name {
		delete(t.Masking.StandIns, place)
	} else {
		t.Masking.StandIns[place] = spare.Name
	}
}

// reviewStandIn gives a replaced task its place back once it has been started
// again and runs. The spare of a block then rests, ready for the next fault.
func (t *turn) reviewStandIn(original *Task) {
	standIn := t.holderOf(original.Name)
	back := original.Marks.Running != 0 && !t.WantsIsolation(original) && t.placeOf(original) == original.Name
	if !back && standIn.Goal != GoalStandby && standIn.Goal != GoalWarm {
		return
	}
	delete(t.Masking.StandIns, original.Name)
	if !back || standIn.Goal != GoalRun || standIn.Spec.Standby == "" || !t.answersForBlock(original) {
		return
	}
	standIn.Cause, standIn.Depth = original.Cause, 0
	t.noteTask(EntryAction, standIn, fmt.Sprintf("a spare again: %s is back in its place", original.Name))
	t.setGoal(standIn, standIn.restingGoal())
}

// standsAmong reports whether a task is one of some tasks, or stands in for one.
func (s *State) standsAmong(task *Task, tasks []*Task) bool {
	return slices.Contains(tasks, task) || slices.Contains(tasks, s.Tasks[s.placeOf(task)])
}
