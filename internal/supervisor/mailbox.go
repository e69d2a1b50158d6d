package supervisor

import (
	"fmt"
	"slices"

	"rel/internal/ariel/rcode"
)

// MaxMessages is the number of messages that wait for one task. Past it the
// oldest is dropped.
const MaxMessages = 256

// Message is what SEND or WARN gives a task.
type Message struct {
	// ID grows by one for each message to the task.
	ID     uint64     `json:"id"`
	Verb   rcode.Verb `json:"verb"`
	Values []int64    `json:"values,omitempty"`
	// About is the entity that the rule fired for, and Error its error's type.
	About string          `json:"about,omitempty"`
	Error rcode.ErrorType `json:"error,omitempty"`
}

// Mailbox holds a task's messages until it has read them.
type Mailbox struct {
	LastID  uint64    `json:"last_id,omitempty"`
	Waiting []Message `json:"waiting,omitempty"`
}

func (t *turn) deliver(task *Task, m Message) {
	if t.WantsIsolation(task) {
		t.note(EntryWithheld, taskEntity(task.Name), "message dropped: the task is isolated")
		return
	}
	box := &task.Mailbox
	if len(box.Waiting) == MaxMessages {
		box.Waiting = slices.Delete(box.Waiting, 0, 1)
		t.note(EntryFailure, taskEntity(task.Name), fmt.Sprintf("oldest message dropped: %d are unread", MaxMessages))
	}
	box.LastID++
	m.ID = box.LastID
	box.Waiting = append(box.Waiting, m)
	t.changed.add(task.Name)
}

func (r Received) apply(t *turn) {
	if task := t.ownTask(r.Task); task != nil {
		task.Mailbox.Waiting = slices.DeleteFunc(task.Mailbox.Waiting, func(m Message) bool { return m.ID <= r.ID })
	}
}
