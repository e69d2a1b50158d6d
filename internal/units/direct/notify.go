package direct

import (
	"context"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"rel/internal/units/internal/kernel"
	"rel/internal/units/internal/proc"
	"rel/internal/units/internal/sdnotify"
)

// backlog is more messages than a socket's queue usually holds.
const backlog = 1024

// listen opens the task's notify socket, at the address it had before if any.
func (t *task) listen() (err error) {
	if t.socket != nil {
		if t.socketPath() == "" || unix.Access(t.Socket, unix.F_OK) == nil {
			return nil
		}
		t.socket.Close() // Somebody has deleted it.
	}
	addresses := []string{t.Socket}
	if !t.Last.Live {
		// An abstract address needs no disk.
		addresses = []string{t.socketPath(), sdnotify.NewAddress(t.driver.runtimePath("notify")), sdnotify.NewAddress("")}
	}
	for _, address := range addresses {
		if address == "" {
			continue
		}
		if t.socket, err = sdnotify.Listen(address); err == nil {
			t.Socket = address
			go t.socket.Serve(func(limit int) int {
				t.mu.Lock()
				defer t.mu.Unlock()
				return t.receive(limit)
			})
			return nil
		}
	}
	return err
}

// socketPath is empty unless the socket is a file of this driver's.
func (t *task) socketPath() string {
	if filepath.Dir(t.Socket) != t.driver.runtimePath("notify") {
		return ""
	}
	return t.Socket
}

// receive acts on the messages that wait, and counts them.
func (t *task) receive(limit int) int {
	if t.socket == nil {
		return 0
	}
	before := t.Last
	count := t.socket.Drain(limit, func(m sdnotify.Message) {
		if t.main != nil && t.sent(m.Sender) {
			t.apply(m)
		}
	})
	if t.Last != before {
		before.Text, before.Triggers = t.Last.Text, t.Last.Triggers // They may change all day.
		t.commit(durability(t.Last != before))
	}
	return count
}

func (t *task) apply(m sdnotify.Message) {
	last := &t.Last
	last.Ready = last.Ready || m.Ready
	if m.HasStatus {
		last.Text = m.Status
	}
	if m.Heartbeat {
		t.heartbeat, last.HasBeaten = kernel.Monotonic(), true
	}
	if m.Trigger {
		last.Triggers++
	}
	if m.MainPID == 0 || m.MainPID == last.Main.PID {
		return
	}
	main, err := proc.Open(m.MainPID)
	if err != nil {
		return
	}
	if member, _ := t.has(main.PID); !member || main.Exited() {
		main.Close()
		return
	}
	t.watch(main)
}

// sent reports whether the live instance sent a message. Where the kernel has
// forgotten a sender that has exited, its knowing the address must do.
func (t *task) sent(sender sdnotify.Sender) bool {
	group := t.Last.Cgroup
	byCgroup := group != "" && sender.Cgroup != 0
	if byCgroup && sender.Cgroup == group.ID() {
		return true
	}
	member, gone := t.has(sender.PID)
	return member || gone != nil && !byCgroup && sender.PID != 0
}

// has reports whether a process is the live instance's. It fails if it is gone.
func (t *task) has(pid int) (bool, error) {
	if family, ok := t.members.(*proc.Family); ok {
		if family.Marked(pid) {
			return true, nil
		}
		return proc.Related(pid, t.Last.Leader)
	}
	group, err := t.driver.mount.GroupOf(pid)
	_, below := t.Last.Cgroup.ChildHolding(group)
	return below || group == t.Last.Cgroup, err
}

func (t *task) notifyWarnings() (warnings []string) {
	if t.adoptedUnready && !t.Last.Ready {
		warnings = append(warnings, "it was not ready when the last agent went away, and a READY=1 sent meanwhile is lost; restart it if it stays so")
	}
	if sdnotify.Abstract(t.Socket) && t.Last.Network != hostNetwork {
		warnings = append(warnings, "it cannot reach NOTIFY_SOCKET from its network namespace; give the agent a writable runtime directory with a shorter path")
	}
	return warnings
}

// LastHeartbeat reads the socket first, so that an agent that was itself held up
// does not blame the task.
func (t *task) LastHeartbeat(context.Context) (time.Duration, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.receive(backlog)
	return t.heartbeat, nil
}
