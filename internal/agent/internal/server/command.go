package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// storeTimeout is how long a command that concerns other hosts waits for the log.
const storeTimeout = 5 * time.Second

func (c *call) postReload() error {
	outcome, err := c.Publisher.Reload(c.ctx)
	if err != nil {
		return fmt.Errorf("cannot reload the policy: %w", err)
	}
	return reply(c, control.Reloaded(outcome))
}

func (c *call) postCommand() error {
	request, err := decode[control.Command](c)
	if err != nil {
		return err
	}
	command := supervisor.Command{Verb: request.Verb, To: request.To, For: request.For, User: c.operator()}
	since, err := c.issue(request, &command)
	if err != nil {
		return fmt.Errorf("cannot %s %s: %w", request.Verb, request.Target, err)
	}

	done := control.Done{Target: command.Target}
	waiting, cancel := context.WithTimeout(c.ctx, request.Wait)
	defer cancel()
	_ = c.Ledger.Await(waiting, func(v ledger.View) bool { // What has not come in time is reported as unmet.
		return !slices.ContainsFunc(concerned(v.State, command), func(task *supervisor.Task) bool { return !settled(v.State, task, command, since) })
	})
	c.Ledger.Read(func(v ledger.View) {
		tasks := concerned(v.State, command)
		done.Tasks = c.describeTasks(v, tasks)
		for i, task := range tasks {
			if request.Wait > 0 && !met(v.State, task, command) {
				done.Unmet = append(done.Unmet, describeUnmet(done.Tasks[i]))
			}
		}
	})
	return reply(c, done)
}

// operator names who is asking, and in a cluster where.
func (c *call) operator() string {
	if c.Ledger.Lone() {
		return peerOf(c.ctx).name()
	}
	return peerOf(c.ctx).name() + "@" + c.Ledger.Node
}

// issue stores a command, and returns a stamp from before it.
func (c *call) issue(request control.Command, command *supervisor.Command) (since supervisor.Stamp, err error) {
	local := false
	c.Ledger.Read(func(v ledger.View) {
		if request.Target != "" {
			if command.Target, err = find(v.State, request.Target, request.Kind); err != nil {
				return
			}
		}
		since, local, err = v.Stamp, v.Local(*command, c.Ledger.Node), v.Check(*command, c.Ledger.Node, c.Ledger.Voter())
	})
	if err != nil {
		return 0, err
	}
	if local || c.Ledger.Lone() {
		_, err = c.Ledger.Post(c.ctx, *command)
		return since, err
	}
	// Left in the outbox, it would be carried out at some unforeseen moment.
	if c.Tenure.CutOff() {
		return 0, errors.New("this host is cut off, and commands only its own non-exclusive tasks; run this on a voter that has a quorum")
	}
	ctx, cancel := context.WithTimeout(c.ctx, storeTimeout)
	defer cancel()
	if err := c.Ledger.Store(ctx, *command); err != nil {
		return 0, errors.New("the log did not confirm it in time, and may or may not have it; see relctl events")
	}
	return since, c.Ledger.Await(ctx, func(v ledger.View) bool { return v.Agreed })
}

// concerned lists the tasks on which a command has its effect.
func concerned(s *supervisor.State, c supervisor.Command) []*supervisor.Task {
	tasks := s.TasksOf(c.Target)
	if c.Verb == supervisor.CommandMove && len(tasks) > 0 {
		return s.TasksOf(rcode.Entity{Kind: rcode.GroupKind, Name: tasks[0].Exclusive})
	}
	return tasks
}

func awaitedVerb(c supervisor.Command) (verb rcode.Verb, waits bool) {
	switch c.Verb {
	case supervisor.CommandMove:
		return rcode.Start, true
	case supervisor.CommandStart, supervisor.CommandRestart, supervisor.CommandStop, supervisor.CommandIsolate, supervisor.CommandEnable:
		return rcode.Verb(c.Verb), true
	default:
		return "", false
	}
}

// settled is true once there is nothing more to wait for, for better or worse.
func settled(s *supervisor.State, task *supervisor.Task, c supervisor.Command, since supervisor.Stamp) bool {
	verb, waits := awaitedVerb(c)
	failed := task.Health.Faulty() && task.Health.Last.Stamp > since && !task.Instance.Doomed
	return !waits || s.Settled(task, verb) || failed && (verb == rcode.Start || verb == rcode.Restart)
}

func met(s *supervisor.State, task *supervisor.Task, c supervisor.Command) bool {
	verb, waits := awaitedVerb(c)
	switch {
	case !waits:
		return true
	case verb == rcode.Stop:
		return !task.Live() && s.Settled(task, verb)
	case verb == rcode.Isolate || verb == rcode.Enable:
		return task.Isolated == (verb == rcode.Isolate)
	case task.Goal == supervisor.GoalStandby:
		return true
	}
	return task.Live() && s.Nodes[task.Node].Up && s.Settled(task, verb)
}

func describeUnmet(task control.Task) string {
	text := fmt.Sprintf("%s is %s", task.Name, task.State)
	if task.State == supervisor.TaskBackoff {
		text = task.Name + " has failed"
	}
	if task.Reason != "" {
		text += ": " + task.Reason
	}
	return text
}
