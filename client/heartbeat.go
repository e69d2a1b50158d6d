package client

import (
	"context"
	"errors"
	"net"
	"syscall"

	"rel/internal/wire"
)

const heartbeatLine = wire.Version + " " + string(wire.Heartbeat) + "\n"

// Heartbeat tells the task's watchdog that it is alive. It never blocks and
// never fails: while the agent is away or frozen, heartbeats are dropped.
func (c *Client) Heartbeat() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.beats != nil && c.beat() {
		return
	}
	// Connecting to a unix socket succeeds or fails at once.
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: c.socket})
	if err == nil {
		c.beats = conn
		c.beat()
	}
}

// beat writes without waiting for room, and says whether the connection lasts.
func (c *Client) beat() bool {
	if raw, err := c.beats.SyscallConn(); err == nil {
		var size int
		closed := raw.Control(func(fd uintptr) { size, err = syscall.Write(int(fd), []byte(heartbeatLine)) })
		if closed == nil && (size == len(heartbeatLine) || errors.Is(err, syscall.EAGAIN)) {
			return true
		}
	}
	c.disconnect()
	return false
}

func (c *Client) disconnect() {
	if c.beats != nil {
		c.beats.Close()
		c.beats = nil
	}
}

// ConfirmHeartbeat sends a heartbeat and waits until the agent has it. It is
// for a process that is about to exit, after which the agent could not tell
// whose the heartbeat was.
func (c *Client) ConfirmHeartbeat(ctx context.Context) error {
	return c.order(ctx, "send a heartbeat", wire.Request{Verb: wire.Heartbeat}, wire.Request{Verb: wire.Ping})
}

// Close releases the connection that Heartbeat keeps. It does not disarm the watchdog.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect()
}
