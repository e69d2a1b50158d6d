package metrics

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/listen"
	"rel/internal/notice"
)

const (
	rebindPause = time.Second
	// freshFor keeps any number of scrapers from costing the agent more than one does.
	freshFor = time.Second
)

// Serve answers /metrics on an address until ctx ends. An address that cannot be
// had, as at boot, is tried again: tasks must not go unwatched for its sake.
func Serve(ctx context.Context, address string, agent *control.Client, logger *slog.Logger) {
	handler := &endpoint{agent: agent}
	for reported := false; ; reported = true {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
		if err == nil {
			logger.Info(fmt.Sprintf("metrics are at http://%s/metrics", listener.Addr()))
			reported, err = false, listen.Serve(ctx, listener, handler, logger)
		}
		if err != nil && !reported && ctx.Err() == nil {
			logger.Warn(fmt.Sprintf("cannot serve metrics: %v; trying again until it works; check --metrics", err))
		}
		if !notice.Pause(ctx, rebindPause) {
			return
		}
	}
}

type endpoint struct {
	agent *control.Client

	mu   sync.Mutex
	page []byte
	made time.Time
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/metrics" {
		http.Error(w, "there is only /metrics here", http.StatusNotFound)
		return
	}
	page, err := e.current(r.Context())
	if err != nil {
		http.Error(w, "the agent is starting or stopping; try again", http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", ContentType)
	_, _ = w.Write(page) // The scraper has gone.
}

func (e *endpoint) current(ctx context.Context) ([]byte, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if time.Since(e.made) < freshFor {
		return e.page, nil
	}
	body, err := e.agent.Metrics(ctx)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	page, err := io.ReadAll(body)
	if err == nil {
		e.page, e.made = page, time.Now()
	}
	return page, err
}
