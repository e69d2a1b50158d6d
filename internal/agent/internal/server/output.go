package server

import (
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
)

// maxLines bounds the lines of a task's output that one request reads.
const maxLines = 100_000

func (c *call) getLogs() error {
	lines, err := c.number("lines", 50, maxLines)
	if err != nil {
		return err
	}
	var name, node string
	c.Ledger.Read(func(v ledger.View) {
		var e rcode.Entity
		if e, err = find(v.State, c.r.URL.Query().Get("task"), rcode.TaskKind); err == nil {
			name, node = e.Name, v.Tasks[e.Name].Node
		}
	})
	if err != nil {
		return err
	}
	follow := c.flag("follow")
	if follow {
		if _, err := c.Write(nil); err != nil {
			return err
		}
	}
	if node == c.Ledger.Node {
		return c.Executor.Output(c.ctx, name, c, lines, follow)
	}
	return c.Outputs.Read(c.ctx, node, name, c, lines, follow)
}
