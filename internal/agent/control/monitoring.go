package control

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strconv"
)

// The routes for monitoring.
const (
	// RouteMetrics gives metrics in Prometheus's text format.
	RouteMetrics = "/v1/metrics"
	// RouteWeb opens the monitor page, gives a Web, and closes the page when the
	// request ends: ?port=N.
	RouteWeb = "/v1/web"
)

// Web is an open monitor page.
type Web struct {
	// URL is a secret: whoever has it, and can reach the port, may read.
	URL  string `json:"url"`
	Port uint16 `json:"port"`
}

// Metrics opens the metrics, in Prometheus's text format. The caller closes them.
func (c *Client) Metrics(ctx context.Context) (io.ReadCloser, error) {
	body, err := c.open(ctx, http.MethodGet, RouteMetrics, nil, nil)
	if err != nil {
		return nil, err
	}
	return output{body, ctx}, nil
}

// OpenWeb keeps the monitor page open on a loopback port, any if it is 0, until
// ctx ends, the agent stops or opened fails.
func (c *Client) OpenWeb(ctx context.Context, port uint16, opened func(Web) error) error {
	return stream(ctx, c, RouteWeb, url.Values{"port": {strconv.Itoa(int(port))}}, opened)
}
