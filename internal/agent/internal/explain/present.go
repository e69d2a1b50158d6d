package explain

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// maxListed is how many tasks of a group or node get a sentence each.
const maxListed = 8

// present writes the part of an explanation that says how things stand.
type present struct {
	*supervisor.State
	answer *control.Explanation
	now    time.Duration
}

// Present says how answer.About stands at a log time, and what it waits for.
func Present(answer *control.Explanation, s *supervisor.State, now time.Duration) {
	p, e := present{s, answer, now}, answer.About
	awaited := false
	switch e.Kind {
	case rcode.TaskKind:
		t := s.Tasks[e.Name]
		p.task(t)
		p.advise(t)
		awaited = t.Spec.Standby != "" && t.Goal != supervisor.GoalRun
	case rcode.GroupKind:
		p.group(s.Groups[e.Name])
	case rcode.NodeKind:
		p.node(s.Nodes[e.Name])
	}
	if m, covered := s.InMaintenance(e); covered {
		p.maintenance(m)
	}
	for _, action := range s.UnderWay(e) {
		p.say("A rule is still at work on it, at %s (%s).", action.Text, place(action.Pos))
	}
	if answer.Troubled || awaited {
		answer.FalseGuards = s.FalseGuards(e)
	}
}

func (p present) say(format string, args ...any) {
	p.answer.Now = append(p.answer.Now, fmt.Sprintf(format, args...))
}

// stateWordings complete "NAME on NODE ...".
var stateWordings = map[supervisor.TaskState]string{
	supervisor.TaskFaulty:   "has a process, but is faulty",
	supervisor.TaskFailed:   "is down, and no start is coming",
	supervisor.TaskBackoff:  "is down, and waits out its back-off",
	supervisor.TaskWaiting:  "waits to start",
	supervisor.TaskIsolated: "is cut off from the network",
	supervisor.TaskSpare:    "is a spare that has not been called on",
	supervisor.TaskWarm:     "is a warm spare, frozen until it is called on",
	supervisor.TaskStandby:  "stands by",
	supervisor.TaskUnknown:  "is out of sight",
}

func (p present) task(t *supervisor.Task) {
	state, reason := p.Condition(t, p.now)
	p.answer.Troubled = p.answer.Troubled || state.Troubled(reason)
	wording, special := stateWordings[state]
	switch {
	case state == supervisor.TaskRunning && t.Instance.PID != 0:
		wording = fmt.Sprintf("has been running for %v, as pid %d", span(p.now-t.Instance.At), t.Instance.PID)
	case state == supervisor.TaskStopped && strings.HasPrefix(reason, "stopped "):
		wording, reason = "was "+reason, ""
	case !special:
		wording = "is " + string(state)
	}
	if reason != "" {
		wording += " (" + reason + ")"
	}
	p.say("%s on %s %s.", t.Name, t.Node, wording)
}

// advise adds what bears on one task, and the way out where only an operator has one.
func (p present) advise(t *supervisor.Task) {
	if score := t.Health.ScoreAt(p.now); score >= 0.01 {
		p.say("Its alpha-count is %.3g (threshold %g), after %s.", score, t.Health.Alpha.Threshold, count(t.Health.Errors(), "error"))
	}
	if drill := t.Instance.Drill; drill.Kind == supervisor.DrillHang {
		p.say("It is frozen by a drill of %s, for %v more at most.", drill.User, span(drill.Until-p.now))
	}
	if g := p.Groups[t.Exclusive]; g != nil && g.Holder != "" && g.Holder != t.Name {
		p.say("Group %s is held by %s on %s.", g.Name, g.Holder, p.Tasks[g.Holder].Node)
	}
	switch state, _ := p.Condition(t, p.now); {
	case state == supervisor.TaskUnknown && t.Exclusive == "":
		p.say("A task stays with its node; only an exclusive group, or a rule that starts a spare, takes its work elsewhere.")
	case state == supervisor.TaskIsolated:
		p.say("relctl enable %s reconnects it.", t.Name)
	case state == supervisor.TaskStopped, state == supervisor.TaskFailed && !t.Neglected && len(p.UnderWay(task(t.Name))) == 0:
		p.say("relctl start %s starts it.", t.Name)
	case state == supervisor.TaskWaiting:
		p.needs(t)
	}
}

// needs says how the tasks are that one waits for.
func (p present) needs(t *supervisor.Task) {
	var missing []*supervisor.Task
	for _, need := range t.Spec.Needs {
		if tasks := p.TasksOf(need); !slices.ContainsFunc(tasks, func(t *supervisor.Task) bool { return t.Marks.Running != 0 }) {
			missing = append(missing, tasks...)
		}
	}
	p.tasks(missing)
}

func (p present) tasks(tasks []*supervisor.Task) {
	for _, t := range tasks[:min(len(tasks), maxListed)] {
		p.task(t)
	}
	if more := len(tasks) - maxListed; more > 0 {
		p.say("relctl status lists the other %d.", more)
	}
}

// troubled also counts the tasks that run.
func (p present) troubled(tasks []*supervisor.Task) (troubled []*supervisor.Task, running int) {
	for _, t := range tasks {
		switch state, reason := p.Condition(t, p.now); {
		case state == supervisor.TaskRunning:
			running++
		case state.Troubled(reason):
			troubled = append(troubled, t)
		}
	}
	return troubled, running
}

func (p present) group(g *supervisor.Group) {
	members := p.TasksOf(group(g.Name))
	troubled, running := p.troubled(members)
	switch {
	case !g.Exclusive:
		p.say("Group %s has %s.", g.Name, share(running, len(members)))
		p.tasks(troubled)
		return
	case g.Holder == "":
		p.say("No member holds the exclusive group %s.", g.Name)
	default:
		p.say("The exclusive group %s is held by %s on %s.", g.Name, g.Holder, p.Tasks[g.Holder].Node)
	}
	p.tasks(members)
}

func (p present) node(n *supervisor.Node) {
	state, reason := n.Condition()
	if reason != "" {
		reason = " (" + reason + ")"
	}
	p.answer.Troubled = state != supervisor.NodeUp
	tasks := p.TasksOf(node(n.Name))
	troubled, running := p.troubled(tasks)
	if n.Up {
		p.say("Node %s is %s%s, with %s.", n.Name, state, reason, share(running, len(tasks)))
		p.tasks(troubled)
		return
	}
	p.say("Node %s is %s%s.", n.Name, state, reason)
	if len(troubled) > 1 {
		p.say("%d tasks that should run there are out of sight; relctl status lists them.", len(troubled))
	} else {
		p.tasks(troubled)
	}
	for _, t := range tasks {
		if g := p.Groups[t.Exclusive]; g != nil && g.Holder != "" && p.Tasks[g.Holder].Node != n.Name && len(p.answer.Now) < maxListed {
			p.say("Group %s is held by %s on %s.", g.Name, g.Holder, p.Tasks[g.Holder].Node)
		}
	}
}

func (p present) maintenance(m supervisor.Maintenance) {
	what, end := "everything", "relctl maintenance off --all"
	if m.Target.Name != "" {
		what, end = fmt.Sprintf("%s %s", m.Target.Kind, m.Target.Name), "relctl maintenance off "+m.Target.Name
	}
	until := "until " + end
	if m.Until != 0 {
		until = fmt.Sprintf("for %v more, or %s", span(m.Until-p.now), until)
	}
	p.say("%s has put %s in maintenance, so recovery is withheld %s.", m.User, what, until)
}

func share(running, all int) string {
	switch {
	case all == 0:
		return "no tasks"
	case running == all:
		return "every task running"
	}
	return fmt.Sprintf("%d of %s running", running, count(all, "task"))
}

func span(d time.Duration) time.Duration { return max(d, 0).Round(time.Second) }
