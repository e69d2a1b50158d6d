package supervisor

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
)

// CommandVerb is what an operator can ask for.
type CommandVerb string

// The operators' verbs.
const (
	CommandStart          CommandVerb = "start"
	CommandStop           CommandVerb = "stop"
	CommandRestart        CommandVerb = "restart"
	CommandIsolate        CommandVerb = "isolate"
	CommandEnable         CommandVerb = "enable"
	CommandClear          CommandVerb = "clear"
	CommandMove           CommandVerb = "move"
	CommandMaintenanceOn  CommandVerb = "maintenance-on"
	CommandMaintenanceOff CommandVerb = "maintenance-off"
)

// Command is an operator's request. Start, stop and restart of a node act on
// its tasks, never on its power.
type Command struct {
	Verb   CommandVerb  `json:"verb"`
	Target rcode.Entity `json:"target,omitzero"`
	User   string       `json:"user"`
	// To is the member or node that a group moves to; empty for the next.
	To string `json:"to,omitempty"`
	// For is how long maintenance lasts; zero for until it is ended.
	For time.Duration `json:"for,omitempty"`
}

// longestMaintenance bounds an expiry, so that log times cannot overflow.
const longestMaintenance = 366 * 24 * time.Hour

// Local reports whether a command concerns only a node's own non-exclusive
// tasks. Only such a command is taken from a host that is no voter.
func (s *State) Local(c Command, node string) bool {
	tasks := s.TasksOf(c.Target)
	return len(tasks) > 0 && c.Target.Kind != rcode.NodeKind &&
		!slices.ContainsFunc(tasks, func(task *Task) bool { return task.Node != node || task.Exclusive != "" })
}

// Check says why a command from that host would be refused.
func (s *State) Check(c Command, node string, voter bool) error {
	maintenance := c.Verb == CommandMaintenanceOn || c.Verb == CommandMaintenanceOff
	inMaintenance := slices.ContainsFunc(s.Maintenance, func(m Maintenance) bool { return m.Target == c.Target })
	switch {
	case !voter && !s.Local(c, node):
		return fmt.Errorf("%s is no voter, and commands only its own non-exclusive tasks; run this on a voter", node)
	case c.Verb == CommandMaintenanceOff && inMaintenance:
		return nil
	case !s.exists(c.Target) && (!maintenance || c.Target != rcode.Entity{}):
		return fmt.Errorf("there is no %s named %q", c.Target.Kind, c.Target.Name)
	case c.For < 0 || c.For > longestMaintenance:
		return errors.New("maintenance lasts at most a year; give a shorter time, or none")
	}
	switch c.Verb {
	case CommandMove:
		_, err := s.destination(c)
		return err
	case CommandMaintenanceOff:
		if m, covered := s.InMaintenance(c.Target); covered && m.Target.Name != "" {
			return fmt.Errorf("it is %s %s that is in maintenance; end that", m.Target.Kind, m.Target.Name)
		} else if covered {
			return errors.New("everything is in maintenance; end that")
		}
	case CommandStart, CommandRestart:
		if task := s.Tasks[c.Target.Name]; c.Target.Kind == rcode.TaskKind {
			return s.checkStart(task)
		}
	case CommandStop, CommandIsolate, CommandEnable, CommandClear, CommandMaintenanceOn:
	default:
		return fmt.Errorf("%q is no command", c.Verb)
	}
	return nil
}

func (s *State) checkStart(task *Task) error {
	if trouble := s.Nodes[task.Node].unavailable(); trouble != "" {
		return errors.New(trouble)
	}
	return nil
}

// destination is the member that a move would go to.
func (s *State) destination(c Command) (*Task, error) {
	g := s.Groups[c.Target.Name]
	if task := s.Tasks[c.Target.Name]; c.Target.Kind == rcode.TaskKind && task != nil {
		g = s.Groups[task.Exclusive]
	}
	if g == nil || !g.Exclusive || c.Target.Kind == rcode.NodeKind {
		return nil, fmt.Errorf("%s is no exclusive group, and only those move", c.Target.Name)
	}
	if c.To == "" {
		if next := s.successor(g); next != nil {
			return next, nil
		}
		return nil, fmt.Errorf("no other member of %s can run now; see relctl status", g.Name)
	}
	for _, e := range s.Find(c.To) {
		for _, task := range s.TasksOf(e) {
			if task.Exclusive == g.Name && e.Kind != rcode.GroupKind {
				if s.WantsIsolation(task) {
					return nil, fmt.Errorf("%s is isolated; enable it first", task.Name)
				}
				return task, s.checkStart(task)
			}
		}
	}
	return nil, fmt.Errorf("%q is neither a member of %s nor the node of one", c.To, g.Name)
}

func (c Command) describe() string {
	text := string(c.Verb)
	switch c.Verb {
	case CommandMaintenanceOn:
		text = "maintenance"
	case CommandMaintenanceOff:
		text = "the end of maintenance"
	default:
	}
	if c.To != "" {
		text += " to " + c.To
	}
	if c.For > 0 {
		text += fmt.Sprintf(" for %v", c.For)
	}
	return bounded(fmt.Sprintf("%s asked for %s", c.User, text))
}

func (c Command) apply(t *turn) {
	c.Target.Name = bounded(c.Target.Name)
	if err := t.Check(c, t.event.Node, t.event.Voter); err != nil {
		t.note(EntryFailure, c.Target, bounded(fmt.Sprintf("%s, refused: %v", c.describe(), err)))
		return
	}
	t.note(EntryOperator, c.Target, c.describe())
	g := t.Groups[c.Target.Name]
	switch {
	case c.Verb == CommandMaintenanceOn || c.Verb == CommandMaintenanceOff:
		t.setMaintenance(c, c.Verb == CommandMaintenanceOn)
	case c.Verb == CommandMove:
		next, _ := t.destination(c)
		t.commandTask(Command{Verb: CommandStart, Target: taskEntity(next.Name)}, next)
	case c.Verb == CommandClear && c.Target.Kind == rcode.NodeKind:
		t.clearNode(t.Nodes[c.Target.Name])
	case (c.Verb == CommandIsolate || c.Verb == CommandEnable) && c.Target.Kind == rcode.NodeKind:
		t.isolateNode(t.Nodes[c.Target.Name], c.Verb == CommandIsolate)
	default:
		for _, task := range t.TasksOf(c.Target) {
			t.commandTask(c, task)
		}
		if c.Verb == CommandStart && c.Target.Kind == rcode.GroupKind && g.Exclusive {
			t.startGroup(g)
		}
	}
}

func (t *turn) commandTask(c Command, task *Task) {
	task.Cause, task.Depth = t.cause, 0
	swept := c.Target.Kind != rcode.TaskKind
	switch c.Verb {
	case CommandClear:
		t.clearTask(task)
	case CommandStop:
		t.stop(task, false)
		task.StoppedBy = bounded(c.User)
	case CommandStart, CommandRestart:
		switch resting := task.restingGoal(); {
		case swept && resting != GoalRun && task.Goal != GoalRun:
			// Starting many does not wake the spares among them.
			if c.Verb == CommandStart && task.Goal == GoalStopped {
				t.setGoal(task, resting)
			}
		default:
			t.perform(rcode.Verb(c.Verb), task)
			task.Hurry, task.Delay = task.Due, 0
		}
	default:
		t.perform(rcode.Verb(c.Verb), task)
	}
}

// clearTask forgets a task's errors, score and back-off. A spare that has been
// stopped becomes a spare again; a task that was left down stays down.
func (t *turn) clearTask(task *Task) {
	lost := slices.DeleteFunc(slices.Clone(task.Health.Open), func(f Fault) bool { return f.Type != rcode.NodeDownError })
	task.Health.remove(0, t.stamp())
	task.Health.Open, task.Health.Score = lost, 0
	task.Marks.Fired, task.Delay, task.NotBefore, task.Neglected = 0, 0, 0, false
	switch resting := task.restingGoal(); {
	case task.Goal == GoalStopped && resting != GoalRun:
		t.setGoal(task, resting)
	case task.wanted() && task.quiet() && !task.Due:
		t.setGoal(task, GoalStopped)
	}
	t.touch(task)
}

// clearNode forgets a node's errors and spent reboots. For a node whose fence
// command fails, it is the operator's word that the host is off.
func (t *turn) clearNode(node *Node) {
	down := node.Health.Open
	node.Health = Health{Alpha: node.Health.Alpha, Open: down}
	node.RebootTimes = nil
	t.fenced(node)
	t.touchNode(node)
}
