package supervisor

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/ariel/rcode"
)

// Limits on rules at work.
const (
	// maxChain is the number of rules that may feed each other in a row.
	maxChain = 64
	// maxRuns is the number of branches that may be under way at once.
	maxRuns = 20000
	// stepTimeout is how long a step waits for a task, and nodeStepTimeout for a node.
	stepTimeout     = 2 * time.Minute
	nodeStepTimeout = 10 * time.Minute
)

// run is the actions of one firing of a section, done one after another.
type run struct {
	// ID derives from the event that fired it, and so is the same on a host
	// that acts alone as in the log afterwards.
	ID      string `json:"id"`
	Section string `json:"section"`
	Steps   []step `json:"steps"`
	Next    int    `json:"next"`
	// Begun is set once Steps[Next] has been set going, at stamp Since.
	Begun bool          `json:"begun,omitempty"`
	Since Stamp         `json:"since,omitempty"`
	Wake  time.Duration `json:"wake,omitempty"`
	Owner string        `json:"owner"`

	Cause   uint64       `json:"cause"`
	Depth   int          `json:"depth,omitempty"`
	Subject rcode.Entity `json:"subject,omitzero"`
	Fault   Fault        `json:"fault,omitzero"`
	// Answers lists the tasks whose default action the run has taken over.
	Answers  []string `json:"answers,omitempty"`
	Reserved []string `json:"reserved,omitempty"`
}

type step struct {
	Action int            `json:"action"`
	Aims   []aim          `json:"aims,omitempty"`
	Others []rcode.Entity `json:"others,omitempty"`
}

// StepID identifies what one step of a run does to one task. With no task it
// is a reboot or power-off of the host itself, which the host has forgone.
type StepID struct {
	Run  string `json:"run"`
	Step int    `json:"step"`
	Task string `json:"task"`
}

func (s *State) action(r *run, st step) *rcode.Action {
	return &s.index.sections[r.Section].Actions[st.Action]
}

// answers holds the errors, and the tasks, that rules have taken care of.
type answers struct {
	stamps map[Stamp]bool
	tasks  map[string]bool
}

// runRules runs the sections that a change may have affected.
func (t *turn) runRules() answers {
	answered := answers{map[Stamp]bool{}, map[string]bool{}}
	for _, i := range t.takeDueSections() {
		if f := t.runSection(&t.program.Sections[i]); len(f.steps) > 0 && t.mayFire(f) {
			t.beginRun(f, answered)
		}
	}
	return answered
}

func (t *turn) mayFire(f firing) bool {
	var why string
	switch {
	case t.depth >= maxChain:
		why = fmt.Sprintf("rule cut off: %d rules in a row have fed each other; mend the policy", maxChain)
		t.Sections[f.section.ID].CutOff = true
	case len(t.Runs) >= maxRuns, len(t.Runs) >= maxRuns/2 && !t.event.Voter:
		// Half is kept for voters, so that no other host can starve the rules.
		why = fmt.Sprintf("rule passed over: %d branches are under way already", len(t.Runs))
	default:
		return true
	}
	t.note(EntryFailure, f.subject, why).Rule = f.section.Branches[0].Pos
	return false
}

func (t *turn) beginRun(f firing, answered answers) {
	t.runsBegun++
	r := &run{Section: f.section.ID, Steps: f.steps, Owner: t.event.Node, Cause: t.cause, Depth: t.depth, Subject: f.subject}
	r.ID = fmt.Sprintf("%s/%d/%s", t.event.Origin, t.event.Count, f.section.ID)
	if t.event.Count == 0 || t.Runs[r.ID] != nil {
		r.ID = fmt.Sprintf("%s/%d/%d", r.ID, t.Events, t.runsBegun)
	}
	if h := t.healthOf(f.subject); h != nil {
		r.Fault = h.newest()
	}
	for _, e := range f.entries {
		entry := t.note(EntryRule, e.About, e.Text)
		entry.Rule, entry.Facts = e.Rule, e.Facts
		if !strings.HasPrefix(e.Text, "IF") {
			entry.FalseGuards = t.passedOver(f.section, e.Rule, e.About)
		}
	}

	var answers orderedSet[string]
	for _, fact := range f.answered {
		answered.stamps[fact.stamp] = fact.stamp != 0
		if task := t.Tasks[fact.entity.Name]; fact.entity.Kind == rcode.TaskKind && fact.stamp != 0 && task.Health.Last.Stamp == fact.stamp {
			answers.add(task.Name)
		}
	}
	for _, st := range f.steps {
		// Starting a task that has a process does not answer its error.
		verb := f.section.Actions[st.Action].Verb
		for _, a := range st.Aims {
			if a.Kind == rcode.TaskKind && recovers(verb) && (verb != rcode.Start || !t.Tasks[a.Name].Live()) {
				answered.tasks[a.Name] = true
			}
		}
	}
	r.Answers = answers.take()
	for _, name := range r.Answers {
		t.Tasks[name].AnsweredBy = r.Section
	}
	t.Runs[r.ID] = r
	t.reserve(r)
	t.dueRuns.add(r)
}

// proceed takes a run as far as it can go without waiting.
func (t *turn) proceed(r *run) {
	if t.Runs[r.ID] != r {
		return
	}
	defer func(cause uint64) { t.cause = cause }(t.cause)
	t.cause = r.Cause
	for ; r.Next < len(r.Steps); r.Next, r.Begun = r.Next+1, false {
		st := &r.Steps[r.Next]
		action := t.action(r, *st)
		t.nextDepth = max(t.nextDepth, r.Depth+1)
		if !r.Begun {
			r.Begun, r.Since = true, t.Stamp
			t.setRunTimer(r, t.beginStep(r, st, action))
		}
		if !t.stepOver(r, st, action) {
			return
		}
	}
	t.endRun(r)
}

func (t *turn) setRunTimer(r *run, wait time.Duration) {
	if wait > 0 {
		wait += t.now
	}
	t.moveTimer(&r.Wake, timer{wait, runTimer, r.ID, r.Owner})
}

func (t *turn) stepOver(r *run, st *step, action *rcode.Action) bool {
	over := true
	for i := range st.Aims {
		a := &st.Aims[i]
		if task := t.Tasks[a.Name]; !a.Done && a.Kind == rcode.TaskKind {
			if a.Done = task == nil || t.reached(r, task, action.Verb, *a); !a.Done && !slices.Contains(task.Waiters, r.ID) {
				task.Waiters = append(task.Waiters, r.ID)
			}
			if a.Done && task != nil {
				r.retarget(task)
			}
			over = over && a.Done
		}
	}
	waitsForJob := slices.ContainsFunc(t.Jobs, func(j *Job) bool { return j.Run == r.ID })
	return over && !waitsForJob && (action.Verb != rcode.Pause || r.Wake == 0)
}

// retarget points a run's later steps at the incarnation that it has brought about.
func (r *run) retarget(task *Task) {
	for _, later := range r.Steps[r.Next+1:] {
		for i := range later.Aims {
			if later.Aims[i].Entity == taskEntity(task.Name) {
				later.Aims[i].Incarnation = task.Incarnation
			}
		}
	}
}

// runTimerFired ends a pause, or the wait for a step that takes too long.
func (t *turn) runTimerFired(r *run) {
	r.Wake, t.cause = 0, r.Cause
	st := &r.Steps[r.Next]
	action := t.action(r, *st)
	if action.Verb == rcode.Pause && action.Duration >= stableLife {
		// A rule that rests between rounds is a schedule, not a runaway.
		r.Depth = 0
	}
	t.nextDepth = r.Depth + 1
	for i := range st.Aims {
		a := &st.Aims[i]
		task := t.Tasks[a.Name]
		if a.Done || a.Kind != rcode.TaskKind || task == nil {
			continue
		}
		a.Done = true
		if action.Verb == rcode.Start || action.Verb == rcode.Restart || action.Verb == rcode.Replace {
			// A slow start is not a failed one: an error would have it started anew.
			t.note(EntryOutcome, a.Entity, fmt.Sprintf("not ready after %v; the rule goes on", stepTimeout))
		} else {
			t.failAction(a.Entity, action.Verb, fmt.Sprintf("no answer in %v", stepTimeout))
		}
	}
	for _, job := range slices.Clone(t.Jobs) {
		if job.Run == r.ID {
			t.endJob(job, "no answer in time")
		}
	}
	t.dueRuns.add(r)
}

func (t *turn) endRun(r *run) {
	t.setRunTimer(r, 0)
	delete(t.Runs, r.ID)
	for _, name := range r.Reserved {
		if g := t.Groups[name]; g != nil && g.ReservedBy == r.ID {
			g.ReservedBy = ""
			t.dueGroups.add(g)
		}
	}
}

// abandon ends a run whose section has left the policy.
func (t *turn) abandon(r *run) {
	t.note(EntryWithheld, r.Subject, "the rest of a rule was dropped, since the policy no longer has it").Cause = r.Cause
	t.Jobs = slices.DeleteFunc(t.Jobs, func(j *Job) bool { return j.Run == r.ID && j.ClaimedBy == "" })
	t.endRun(r)
}

// handBack gives the default action to the errors that a run took on and
// turns out unable to answer.
func (t *turn) handBack(r *run) {
	for _, name := range r.Answers {
		if task := t.Tasks[name]; task != nil {
			t.leaveToDefault(task)
		}
	}
	r.Answers = nil
}

// leaveToDefault has the default action answer a task's error, if that is still needed.
func (t *turn) leaveToDefault(task *Task) {
	unmended := func(f Fault) bool {
		return f.Incarnation == task.Incarnation && f.Type != rcode.NodeDownError && f.Type != rcode.ActionError
	}
	if !task.Due && (task.quiet() || slices.ContainsFunc(task.Health.Open, unmended)) {
		t.unanswered = append(t.unanswered, pendingError{task, task.Health.newest().Stamp})
	}
}

func (d DoneAlone) apply(t *turn) {
	for _, id := range d.Steps {
		r := t.Runs[id.Run]
		if r == nil || id.Step < r.Next || id.Step >= len(r.Steps) {
			continue
		}
		if id.Task == "" && switchesOff(t.action(r, r.Steps[id.Step]).Verb) {
			t.forgoPower(r, id.Step)
		}
		if id.Step == r.Next && r.Begun || t.ownTask(id.Task) == nil {
			continue
		}
		// The step's effect on the goal is due now, since the host's reports
		// of what came of it follow.
		st := &r.Steps[id.Step]
		for i := range st.Aims {
			if a := &st.Aims[i]; a.Entity == taskEntity(id.Task) && !a.Done && t.Tasks[id.Task].Exclusive == "" {
				t.cause = r.Cause
				t.actOnTask(r, t.action(r, *st), a)
				a.Done = true
			}
		}
	}
}
