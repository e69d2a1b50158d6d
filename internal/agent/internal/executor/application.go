package executor

import (
	"context"
	"errors"
	"slices"
	"time"

	"rel/internal/agent/internal/appsock"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
	"rel/internal/units/host"
)

// This file answers the application socket.

// beginPatience is how long a task that speaks at once waits for its own start to be reported.
const beginPatience = 5 * time.Second

var errNoInstance = errors.New("the task is not running")

// Heartbeat notes that a task is alive.
func (x *Executor) Heartbeat(task string) {
	if r := x.runner(task); r != nil && r.heartbeat.Swap(int64(host.Monotonic())) == 0 {
		r.wake.Raise()
	}
}

// SetPhase stores a task's phase.
func (x *Executor) SetPhase(ctx context.Context, task string, phase int64) error {
	instance, err := x.Speaker(ctx, task)
	unchanged := false
	x.Ledger.Read(func(v ledger.View) {
		t := x.ownTask(v, task)
		unchanged = t != nil && t.Marks.Phase != 0 && t.Phase == phase
	})
	if err == nil && !unchanged {
		_, err = x.Ledger.Post(ctx, supervisor.PhaseSet{Task: task, Instance: instance, Phase: phase})
	}
	return err
}

// RaiseError stores an error that a task has found in itself.
func (x *Executor) RaiseError(ctx context.Context, task string, errorType rcode.ErrorType, text string) error {
	instance, err := x.Speaker(ctx, task)
	if err == nil {
		_, err = x.Ledger.Post(ctx, supervisor.Detected{Task: task, Instance: instance, Type: errorType, Detail: text})
	}
	return err
}

// Speaker is a task's live instance, once the database knows of it.
func (x *Executor) Speaker(ctx context.Context, task string) (instance string, err error) {
	if instance, is := x.perRequest(task); is && instance != "" {
		return instance, nil
	}
	handle := x.handleOf(task)
	if handle == nil {
		return "", errNoInstance
	}
	ctx, cancel := context.WithTimeout(ctx, beginPatience)
	defer cancel()
	err = x.Ledger.AwaitTask(ctx, task, func(v ledger.View) bool {
		t := x.ownTask(v, task)
		instance = string(handle.Status().Current.ID)
		return t != nil && t.Live() && t.Instance.ID == instance
	})
	if err != nil {
		return "", errNoInstance
	}
	return instance, nil
}

// NextMessage waits for a message. An isolated task gets none.
func (x *Executor) NextMessage(ctx context.Context, task string, after uint64) (message appsock.Message, err error) {
	err = x.Ledger.AwaitTask(ctx, task, func(v ledger.View) bool {
		t := x.ownTask(v, task)
		if t == nil || v.WantsIsolation(t) {
			return false
		}
		i := slices.IndexFunc(t.Mailbox.Waiting, func(m supervisor.Message) bool { return m.ID > after })
		if i >= 0 {
			message = toApplication(t.Mailbox.Waiting[i])
		}
		return i >= 0
	})
	return message, err
}

func toApplication(m supervisor.Message) appsock.Message {
	message := appsock.Message{ID: m.ID, Kind: appsock.Send, Values: m.Values, About: m.About}
	if m.Verb == rcode.Warn {
		message.Kind = appsock.Warn
	}
	if m.Error != 0 {
		message.Error = m.Error.String()
	}
	return message
}

// Acknowledge takes a message, and those before it, out of a task's mailbox.
func (x *Executor) Acknowledge(ctx context.Context, task string, id uint64) (err error) {
	waiting := false
	x.Ledger.Read(func(v ledger.View) {
		t := x.ownTask(v, task)
		waiting = t != nil && slices.ContainsFunc(t.Mailbox.Waiting, func(m supervisor.Message) bool { return m.ID == id })
	})
	if waiting {
		_, err = x.Ledger.Post(ctx, supervisor.Received{Task: task, ID: id})
	}
	return err
}
