package sdnotify

import (
	"strconv"
	"strings"
)

// maxStatus is the length in bytes at which STATUS= is cut.
const maxStatus = 512

// Message is what one datagram says.
type Message struct {
	Sender                    Sender
	Ready, Heartbeat, Trigger bool
	// Status is valid UTF-8. It counts only with HasStatus, as it may be empty.
	Status    string
	HasStatus bool
	// MainPID is zero if the message names none.
	MainPID int
}

// Sender is who the kernel says sent a message.
type Sender struct {
	// PID is zero for a process of another PID namespace.
	PID int
	// Cgroup is the ID of its cgroup, even if it has exited since, or zero on
	// kernels that do not tell.
	Cgroup uint64
}

func parse(text string) (m Message) {
	for line := range strings.SplitSeq(text, "\n") {
		switch name, value, assigned := strings.Cut(line, "="); {
		case line == "READY=1":
			m.Ready = true
		case line == "WATCHDOG=1":
			m.Heartbeat = true
		case line == "WATCHDOG=trigger":
			m.Trigger = true
		case name == "STATUS" && assigned:
			m.Status, m.HasStatus = strings.ToValidUTF8(value[:min(len(value), maxStatus)], ""), true
		case name == "MAINPID":
			if pid, err := strconv.ParseInt(value, 10, 32); err == nil && pid > 1 {
				m.MainPID = int(pid)
			}
		}
	}
	return m
}
