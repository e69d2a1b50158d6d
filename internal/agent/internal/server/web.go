package server

import (
	"fmt"
	"math"
	"net/http"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/monitor"
)

const (
	// maxPages is the number of monitor pages that readers may have open.
	maxPages = 8
	// firstOpenPort is the lowest that a reader could listen on without the agent.
	firstOpenPort = 1024
)

// getWeb is open to readers, since the page shows nothing that they cannot ask for.
func (c *call) getWeb() error {
	port, err := c.number("port", 0, math.MaxUint16)
	if err != nil {
		return err
	}
	if !peerOf(c.r.Context()).privileged() {
		if port != 0 && port < firstOpenPort {
			return refusal{http.StatusForbidden, fmt.Sprintf("only root may open a port below %d; choose a higher one", firstOpenPort)}
		}
		defer c.pages.Add(-1)
		if c.pages.Add(1) > maxPages {
			return refusal{http.StatusConflict, fmt.Sprintf("%d monitor pages are open already; end another relctl web, or use sudo", maxPages)}
		}
	}
	page, err := monitor.Open(uint16(port))
	if err != nil {
		return err
	}
	defer page.Close()
	if err := reply(c, page.Address()); err != nil {
		return err
	}
	// Not c.ctx: the page outlasts a change of log.
	return page.Serve(c.r.Context(), control.NewClient(c.Socket), c.Logger)
}
