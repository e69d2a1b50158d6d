package supervisor

import (
	"errors"
	"fmt"
	"time"

	"rel/internal/ariel/rcode"
)

// DrillKind is a fault that an operator can inject.
type DrillKind string

// The faults of a drill.
const (
	DrillCrash DrillKind = "crash"
	DrillHang  DrillKind = "hang"
	DrillError DrillKind = "error"
)

const (
	// longestHang bounds the time for which a drill freezes a task.
	longestHang = time.Hour
	// drillPatience is how late a drill may reach its task's host, and still be done.
	drillPatience = 30 * time.Second
)

// Inject is an operator's request for a drill. It names one instance, so that
// it never strikes a successor.
type Inject struct {
	Task     string    `json:"task"`
	Instance string    `json:"instance"`
	Kind     DrillKind `json:"kind"`
	User     string    `json:"user"`
	// For is the length of a hang, and Type that of an error.
	For  time.Duration   `json:"for,omitempty"`
	Type rcode.ErrorType `json:"type,omitempty"`
}

// Drill is a crash or a hang that an instance's agent is to bring about. It
// stands until the instance ends, or the agent reports DrillEnded.
type Drill struct {
	Kind DrillKind `json:"kind"`
	User string    `json:"user"`
	// Until is the log time at which a hang ends, and after which a crash is too late.
	Until time.Duration `json:"until"`
	Cause uint64        `json:"cause"`
}

// DrillEnded says that an instance has outlived its drill.
type DrillEnded struct {
	Task     string `json:"task"`
	Instance string `json:"instance"`
	Failure  string `json:"failure,omitempty"`
}

// CheckInject says why a drill from that host would be refused.
func (s *State) CheckInject(in Inject, node string, voter bool) error {
	command := Command{Verb: CommandRestart, Target: taskEntity(in.Task)}
	if err := s.Check(command, node, voter); err != nil {
		return err
	}
	switch task := s.Tasks[in.Task]; {
	case in.Kind != DrillCrash && in.Kind != DrillHang && in.Kind != DrillError:
		return fmt.Errorf("%q is no fault; give crash, hang or error", in.Kind)
	case in.Kind == DrillHang && (in.For <= 0 || in.For > longestHang):
		return errors.New("a hang lasts at most an hour; give a shorter time")
	case in.Kind == DrillError && in.Type <= 0:
		return errors.New("an error's type is a number from 1 up")
	case !task.Live() || task.Spec.PerRequest || task.Instance.Doomed || task.Instance.ID != in.Instance:
		return errors.New("it is not running; see relctl why " + task.Name)
	case task.Goal == GoalWarm && in.Kind == DrillHang:
		return errors.New("a warm spare is frozen already; start it first")
	case task.Instance.Drill.Kind != "":
		return fmt.Errorf("the %s that %s injected is not over; wait, or restart the task", task.Instance.Drill.Kind, task.Instance.Drill.User)
	}
	return nil
}

func (in Inject) apply(t *turn) {
	in.User = bounded(in.User)
	err := t.CheckInject(in, t.event.Node, t.event.Voter)
	task := t.Tasks[in.Task]
	// On its own host it may have been done long before the log hears of it.
	if err == nil && task.Node != t.event.Node && t.now-t.event.At > drillPatience {
		err = errors.New("it reached the log too late")
	}
	if err != nil {
		t.note(EntryFailure, taskEntity(bounded(in.Task)), bounded(fmt.Sprintf("%s asked for a drill, refused: %v", in.User, err))).Drill = true
		return
	}
	drill := Drill{Kind: in.Kind, User: in.User, Until: t.event.At + drillPatience, Cause: t.cause}
	what := "a crash"
	switch in.Kind {
	case DrillHang:
		drill.Until, what = t.event.At+in.For, fmt.Sprintf("a hang of %v", in.For)
	case DrillError:
		what = fmt.Sprintf("error %s", in.Type)
	case DrillCrash:
	}
	t.note(EntryDrill, taskEntity(task.Name), fmt.Sprintf("%s injected %s as a drill", in.User, what)).Drill = true
	if in.Kind == DrillError {
		t.raiseIn(task, Instance{ID: in.Instance, Drill: drill}, Fault{Type: in.Type})
		return
	}
	task.Instance.Drill = drill
	t.touch(task)
}

func (d DrillEnded) apply(t *turn) {
	task := t.ownInstance(d.Task, d.Instance)
	if task == nil || task.Instance.Drill.Kind == "" {
		return
	}
	t.cause, task.Instance.Drill = task.Instance.Drill.Cause, Drill{}
	if d.Failure != "" {
		t.note(EntryFailure, taskEntity(task.Name), "the drill failed: "+bounded(d.Failure)).Drill = true
	} else {
		t.note(EntryOutcome, taskEntity(task.Name), "thawed: the drill is over")
	}
	t.touch(task)
}

// explains is false of a real fault that happens to come during a drill.
func (d Drill) explains(errorType rcode.ErrorType) bool {
	switch d.Kind {
	case DrillCrash:
		return errorType == rcode.CrashError
	case DrillHang:
		return errorType == rcode.WatchdogError || errorType == rcode.ProbeError || errorType == rcode.StartError
	default:
		return d.Kind == DrillError
	}
}

// raiseIn opens an error of one instance, in the chain of the drill that caused it, if one did.
func (t *turn) raiseIn(task *Task, instance Instance, f Fault) {
	f.Instance, f.Drill = instance.ID, instance.Drill.explains(f.Type)
	if f.Drill {
		t.cause = instance.Drill.Cause
	}
	t.raise(task, f)
}
