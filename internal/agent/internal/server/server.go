// Package server answers the control socket, in the protocol of package control.
//
// The kernel says who is asking. Each request becomes a call, which holds the
// parts of the agent that belong to the present log and ends when they do. A
// handler is a method of the call, and the error that it returns is the refusal.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/doctor"
	"rel/internal/agent/internal/executor"
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/masking"
	"rel/internal/agent/internal/policy"
	"rel/internal/agent/internal/remote"
	"rel/internal/agent/internal/tenure"
	"rel/internal/supervisor/backbone"
	"rel/internal/units"
)

const (
	maxRequestBytes = 64 << 10
	// maxRequests is the number that are answered at once, followers included.
	maxRequests = 256
	// partsPatience is how long a request waits for an agent that is starting.
	partsPatience = 30 * time.Second
)

// Parts are those of the agent that belong to one log, and are made anew when
// the host joins, leaves or restores another.
type Parts struct {
	// Ended is closed when they stop working.
	Ended     <-chan struct{}
	Lineage   string
	Ledger    *ledger.Ledger
	Executor  *executor.Executor
	Tenure    *tenure.Tenure
	Publisher *policy.Publisher
	Masking   *masking.Service
	Outputs   *remote.Outputs
}

// Server is safe for concurrent use.
type Server struct {
	Log    *backbone.Backbone
	Driver units.Driver
	Logger *slog.Logger
	// Setup names the driver, and the paths that a checkup looks at.
	Setup doctor.Setup
	// Socket is the path that it answers on.
	Socket string

	// catchUpPatience replaces the usual one, unless it is zero.
	catchUpPatience time.Duration
	// pages counts the monitor pages that readers have open.
	pages atomic.Int32
	// changing lets one command at a time change the cluster.
	changing sync.Mutex

	mu        sync.Mutex
	parts     *Parts
	replaced  chan struct{}
	bulkReads chan struct{}
}

// Use makes the server answer from these parts.
func (s *Server) Use(parts *Parts) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.replaced != nil {
		close(s.replaced)
	}
	s.parts, s.replaced = parts, nil
}

// working waits for parts that have not ended.
func (s *Server) working(ctx context.Context) (*Parts, error) {
	ctx, cancel := context.WithTimeout(ctx, partsPatience)
	defer cancel()
	for {
		s.mu.Lock()
		if s.replaced == nil {
			s.replaced = make(chan struct{})
		}
		parts, replaced := s.parts, s.replaced
		s.mu.Unlock()
		if parts != nil {
			select {
			case <-parts.Ended:
			default:
				return parts, nil
			}
		}
		select {
		case <-replaced:
		case <-ctx.Done():
			return nil, refusal{http.StatusServiceUnavailable, "the agent is still reading its log; try again, or see journalctl -u reld"}
		}
	}
}

// routes lists the handlers. A GET only reads; all else is for root.
func routes() map[string]func(*call) error {
	return map[string]func(*call) error{
		"GET " + control.RouteStatus:   caughtUp((*call).getStatus),
		"GET " + control.RouteEvents:   caughtUp((*call).getEvents),
		"GET " + control.RouteLogs:     caughtUp((*call).getLogs),
		"POST " + control.RouteCall:    (*call).postCall,
		"GET " + control.RouteStable:   (*call).getStable,
		"POST " + control.RouteStable:  (*call).postStable,
		"POST " + control.RouteReload:  (*call).postReload,
		"POST " + control.RouteCommand: caughtUp((*call).postCommand),

		"GET " + control.RouteWhy:       caughtUp((*call).getWhy),
		"GET " + control.RouteDoctor:    (*call).getDoctor,
		"GET " + control.RoutePolicy:    caughtUp((*call).getPolicy),
		"GET " + control.RouteRevisions: caughtUp((*call).getRevisions),
		"GET " + control.RouteDatabase:  caughtUp((*call).getDatabase),
		"GET " + control.RouteLog:       (*call).getLog,
		"POST " + control.RouteInject:   caughtUp((*call).postInject),

		"GET " + control.RouteMetrics: (*call).getMetrics,
		"GET " + control.RouteWeb:     (*call).getWeb,

		"GET " + control.RouteCluster:     caughtUp((*call).getCluster),
		"POST " + control.RouteInit:       (*call).postInit,
		"POST " + control.RouteToken:      (*call).postToken,
		"POST " + control.RouteJoin:       (*call).postJoin,
		"POST " + control.RouteLeave:      (*call).postLeave,
		"POST " + control.RouteRemove:     (*call).postRemove,
		"POST " + control.RoutePromote:    (*call).postPromote,
		"POST " + control.RouteForceAlone: (*call).postForceAlone,
		"POST " + control.RouteBackup:     (*call).postBackup,
		"POST " + control.RouteRestore:    (*call).postRestore,
	}
}

// Serve answers on a listener made by Listen, until ctx ends.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	handlers := routes()
	slots := make(chan struct{}, maxRequests)
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			c := &call{Server: s, w: w, r: r}
			c.finish(c.dispatch(handlers, slots))
		}),
		ConnContext: withPeer, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 10 * time.Second, MaxHeaderBytes: maxRequestBytes,
		ErrorLog: slog.NewLogLogger(s.Logger.Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("cannot answer the control socket: %w", err)
	}
	return nil
}

func (c *call) dispatch(handlers map[string]func(*call) error, slots chan struct{}) (err error) {
	handler := handlers[c.r.Method+" "+c.r.URL.Path]
	privileged := peerOf(c.r.Context()).privileged()
	switch {
	case handler == nil:
		return refusal{http.StatusNotFound, fmt.Sprintf("this agent has no route %s %q; is it as new as its client?", c.r.Method, c.r.URL.Path)}
	case c.r.Method != http.MethodGet && !privileged:
		return refusal{http.StatusForbidden, "only root may change anything; use sudo"}
	case !privileged:
		// Readers must not be able to crowd root out.
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		default:
			return refusal{http.StatusServiceUnavailable, fmt.Sprintf("%d requests are being answered already; end some that follow or watch", maxRequests)}
		}
	}
	if c.Parts, err = c.working(c.r.Context()); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(c.r.Context())
	defer cancel()
	go func(ended <-chan struct{}) {
		select {
		case <-ended:
			cancel()
		case <-ctx.Done():
		}
	}(c.Ended)
	c.ctx = ctx
	return handler(c)
}
