package server

import (
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/metrics"
)

func (c *call) getMetrics() error {
	var firings []metrics.Firing
	c.Ledger.Read(func(v ledger.View) {
		for _, section := range v.Program().Sections {
			for i, times := range v.Firings(&section) {
				firings = append(firings, metrics.Firing{At: section.Branches[i].Pos, Times: times})
			}
		}
	})
	c.w.Header().Set("Content-Type", metrics.ContentType)
	_, err := c.Write(metrics.Render(c.status(), c.cluster(), firings))
	return err
}
