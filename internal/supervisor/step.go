package supervisor

import (
	"fmt"
	"strconv"
	"time"

	"rel/internal/ariel/rcode"
)

// beginStep sets a step going, and returns how long to wait for it.
func (t *turn) beginStep(r *run, st *step, action *rcode.Action) time.Duration {
	switch action.Verb {
	case rcode.Pause:
		t.noteStep(EntryAction, r.Subject, action, "")
		return action.Duration
	case rcode.Let:
		t.let(r, action)
	case rcode.Log:
		t.log(r, action)
	case rcode.Call:
		return t.call(r, action)
	case rcode.Send, rcode.Warn:
		t.send(r, st, action)
	case rcode.Remove, rcode.RemovePhase, rcode.Clear:
		for _, a := range st.Aims {
			t.forget(a.Entity, action)
		}
	case rcode.Replace:
		t.replace(r, st, action)
		return stepTimeout
	default:
		return t.act(r, st, action)
	}
	st.Aims = nil
	return 0
}

func (t *turn) noteStep(kind EntryKind, about rcode.Entity, action *rcode.Action, remark string) {
	if remark != "" {
		remark = ": " + remark
	}
	t.note(kind, about, action.Text+remark).Rule = action.Pos
}

// act starts, stops, restarts, isolates or reconnects each of a step's aims.
func (t *turn) act(r *run, st *step, action *rcode.Action) time.Duration {
	wait := stepTimeout
	var followers []aim
	for i := range st.Aims {
		a := &st.Aims[i]
		switch {
		case a.Done:
		case t.alone != "" && a.Entity == nodeEntity(t.alone) && switchesOff(action.Verb) && len(r.Answers) > 0:
			t.forgoPower(r, r.Next)
			t.result.DoneAlone = append(t.result.DoneAlone, StepID{Run: r.ID, Step: r.Next})
		case !t.exists(a.Entity) || t.alone != "" && !t.ownsAlone(a.Entity):
			a.Done = true
		case t.withholdStep(r, a.Entity, action):
			a.Done = true
		case a.Kind == rcode.TaskKind:
			t.actOnTask(r, action, a)
			if t.alone != "" {
				t.result.DoneAlone = append(t.result.DoneAlone, StepID{r.ID, r.Next, a.Name})
			}
		case a.Kind == rcode.GroupKind:
			followers = append(followers, t.startGroupByRule(r, action, t.Groups[a.Name])...)
		case action.Verb == rcode.Isolate || action.Verb == rcode.Enable:
			t.noteStep(EntryAction, a.Entity, action, "")
			t.isolateNode(t.Nodes[a.Name], action.Verb == rcode.Isolate)
			for _, task := range t.index.tasksOn[a.Name] {
				followers = append(followers, aim{Entity: taskEntity(task.Name)})
			}
		default:
			t.power(r, action, *a)
			wait = nodeStepTimeout
		}
	}
	st.Aims = append(st.Aims, followers...)
	return wait
}

func (s *State) ownsAlone(e rcode.Entity) bool {
	task := s.Tasks[e.Name]
	return e.Kind == rcode.TaskKind && task.Node == s.alone && task.Exclusive == ""
}

func (t *turn) withholdStep(r *run, e rcode.Entity, action *rcode.Action) bool {
	if !t.withholds(e) {
		return false
	}
	t.noteStep(EntryWithheld, e, action, "withheld: maintenance")
	for _, name := range r.Answers {
		if task := t.Tasks[name]; task != nil {
			task.Neglected = true
		}
	}
	return true
}

func (t *turn) startGroupByRule(r *run, action *rcode.Action, g *Group) []aim {
	members := t.TasksOf(groupEntity(g.Name))
	for _, task := range members {
		if task.StoppedBy != "" {
			t.noteStep(EntryWithheld, groupEntity(g.Name), action, fmt.Sprintf("withheld: %s stopped %s", task.StoppedBy, task.Name))
			return nil
		}
		task.Cause, task.Depth = r.Cause, r.Depth+1
	}
	t.noteStep(EntryAction, groupEntity(g.Name), action, "")
	t.startGroup(g)
	t.elect(g)
	if g.Holder == "" {
		return nil
	}
	return []aim{{Entity: taskEntity(g.Holder)}}
}

func (t *turn) actOnTask(r *run, action *rcode.Action, a *aim) {
	task := t.Tasks[a.Name]
	verb := action.Verb
	if verb == rcode.Start || verb == rcode.Restart || verb == rcode.Replace {
		if a.Done = !t.mayStart(action, task, *a); a.Done {
			return
		}
	}
	if verb == rcode.Restart && task.Incarnation > a.Incarnation && task.Live() {
		t.noteStep(EntryOutcome, a.Entity, action, "it has been restarted already")
		return
	}
	a.Incarnation = task.Incarnation
	task.Cause, task.Depth = r.Cause, r.Depth+1
	remark := ""
	if wait := task.NotBefore - t.event.At; wait > 0 && (verb == rcode.Start || verb == rcode.Restart) && !task.Live() {
		remark = fmt.Sprintf("after a back-off of %v", wait.Round(time.Millisecond))
	}
	t.noteStep(EntryAction, a.Entity, action, remark)
	stoppedBy := task.StoppedBy
	t.perform(verb, task)
	if task.Goal == GoalStopped {
		task.StoppedBy = stoppedBy
	}
}

// mayStart reports whether a rule may start or restart a task, and records why not.
func (t *turn) mayStart(action *rcode.Action, task *Task, a aim) bool {
	resting := task.Goal == GoalStandby || task.Goal == GoalStopped
	switch {
	case action.Verb == rcode.Restart && resting && (a.Swept || task.Exclusive != ""):
	case a.Swept && task.Exclusive != "" && task.Goal != GoalRun:
	case task.StoppedBy != "" && task.Spec.Standby == "":
		t.noteStep(EntryWithheld, a.Entity, action, fmt.Sprintf("withheld: %s stopped it", task.StoppedBy))
	case !t.Nodes[task.Node].Up:
		t.noteStep(EntryAction, a.Entity, action, "")
		task.Unreached = true
		t.failAction(a.Entity, action.Verb, t.Nodes[task.Node].unavailable())
	default:
		return true
	}
	return false
}

// perform changes what is wanted of a task, for a rule or an operator.
func (t *turn) perform(verb rcode.Verb, task *Task) {
	switch verb {
	case rcode.Start, rcode.Replace:
		t.start(task)
	case rcode.Restart:
		t.restart(task)
	case rcode.Stop, rcode.Kill:
		t.stop(task, verb == rcode.Kill)
	case rcode.Isolate, rcode.Enable:
		task.Cut, task.Refused = verb == rcode.Isolate, ""
		t.touch(task)
	default:
	}
}

func (t *turn) isolateNode(node *Node, isolated bool) {
	if node.Isolated && !isolated {
		node.Marks.Reintegrated = t.stamp()
	}
	node.Isolated = isolated
	for _, task := range t.index.tasksOn[node.Name] {
		task.Refused, task.Cause = "", t.cause
	}
	t.touchNode(node)
}

// reached reports whether a step has nothing more to wait for from a task.
func (t *turn) reached(r *run, task *Task, verb rcode.Verb, a aim) bool {
	if verb == rcode.Restart && task.Incarnation <= a.Incarnation && task.Live() && task.wanted() && t.Nodes[task.Node].Up {
		return false
	}
	return t.Settled(task, verb) || task.Health.newest().Stamp > r.Since && !task.Instance.Doomed
}

// Settled reports whether a task has done as a verb asked, or cannot for now.
func (s *State) Settled(task *Task, verb rcode.Verb) bool {
	if !s.Nodes[task.Node].Up {
		return true
	}
	switch verb {
	case rcode.Stop, rcode.Kill:
		return task.quiet() || task.wanted()
	case rcode.Isolate, rcode.Enable:
		return task.Isolated == s.WantsIsolation(task) && task.Order.Op == "" || task.Refused == Op(verb)
	default:
		return !task.wanted() || task.serving() || task.Goal == GoalWarm && task.Instance.Frozen && !task.Instance.Doomed
	}
}

// forget takes errors, a phase or a watchdog's expiry off the record.
func (t *turn) forget(e rcode.Entity, action *rcode.Action) {
	h := t.healthOf(e)
	if h == nil {
		return
	}
	t.noteStep(EntryAction, e, action, "")
	if e.Kind == rcode.NodeKind {
		// Only its return makes a node that is down healthy.
		down := h.Open
		h.Open = nil
		h.remove(action.ErrorType, t.stamp())
		h.Open = down
		t.wakeReaders(e)
		return
	}
	task := t.Tasks[e.Name]
	switch action.Verb {
	case rcode.RemovePhase:
		task.Phase, task.Marks.Phase = 0, 0
	case rcode.Clear:
		task.Marks.Fired = 0
	default:
		h.remove(action.ErrorType, t.stamp())
	}
	t.touch(task)
}

func (t *turn) send(r *run, st *step, action *rcode.Action) {
	if t.alone != "" {
		return
	}
	values, ok := t.values(r, action)
	m := Message{Verb: action.Verb, Values: values, About: r.Subject.Name, Error: r.Fault.Type}
	if action.Other.Scope != "" {
		m.About, m.Error = t.firstWithError(st.Others, action.ErrorType), action.ErrorType
		ok = ok && m.About != ""
	}
	for _, a := range st.Aims {
		if task := t.Tasks[a.Name]; ok && task != nil {
			t.noteStep(EntryAction, a.Entity, action, "")
			t.deliver(task, m)
		}
	}
}

func (s *State) firstWithError(entities []rcode.Entity, errorType rcode.ErrorType) string {
	for _, named := range entities {
		for _, e := range s.rangeOf(rcode.Target{Scope: rcode.Named, Kind: named.Kind, Name: named.Name}) {
			if s.healthOf(e).Counts[errorType] > 0 {
				return e.Name
			}
		}
	}
	return ""
}

func (t *turn) let(r *run, action *rcode.Action) {
	values, ok := t.values(r, action)
	if !ok {
		return
	}
	t.noteStep(EntryAction, r.Subject, action, fmt.Sprintf("%s is %d", action.Variable, values[0]))
	if t.Variables[action.Variable].Value != values[0] {
		t.Variables[action.Variable] = Variable{values[0], t.stamp()}
		t.wakeReaders(variableEntity(action.Variable))
	}
}

func (t *turn) log(r *run, action *rcode.Action) {
	values, ok := t.values(r, action)
	text := action.Message
	switch {
	case !ok:
		return
	case len(values) > 0:
		text = strconv.FormatInt(values[0], 10)
	case text == "":
		text = t.event.Wall.UTC().Format(time.RFC3339Nano)
	}
	t.note(EntryLog, r.Subject, text).Rule = action.Pos
}

// values evaluates an action's expressions, or records that it cannot.
func (t *turn) values(r *run, action *rcode.Action) (values []int64, ok bool) {
	for _, expression := range action.Values {
		value, ok := t.evaluate(expression)
		if !ok {
			t.noteStep(EntryFailure, r.Subject, action, "division by zero")
			return nil, false
		}
		values = append(values, value)
	}
	return values, true
}

func (s *State) evaluate(expression rcode.Expression) (value int64, ok bool) {
	var stack []int64
	for _, term := range expression {
		if term.Operator == "" {
			if term.Variable != "" {
				term.Number = s.Variables[term.Variable].Value
			}
			stack = append(stack, term.Number)
			continue
		}
		a, b := &stack[len(stack)-2], stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		switch term.Operator {
		case rcode.Add:
			*a += b
		case rcode.Subtract:
			*a -= b
		case rcode.Multiply:
			*a *= b
		case rcode.Divide:
			if b == 0 {
				return 0, false
			}
			*a /= b
		}
	}
	return stack[0], true
}
