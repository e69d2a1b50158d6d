package control

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
)

// Status asks how everything is.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return get[Status](ctx, c, RouteStatus, nil)
}

// WatchStatus passes on the status as it is, and again as it changes, until
// ctx ends, the agent stops or deliver fails.
func (c *Client) WatchStatus(ctx context.Context, deliver func(Status) error) error {
	return stream(ctx, c, RouteStatus, url.Values{"watch": {"1"}}, deliver)
}

// EventQuery selects from the history.
type EventQuery struct {
	// About is a task, group or node; empty for all.
	About string
	// After leaves out the events up to that number.
	After uint64
	// Limit is how many of the newest entries are given at first.
	Limit  int
	Follow bool
}

// Events passes on entries of the history, oldest first.
func (c *Client) Events(ctx context.Context, q EventQuery, deliver func(Event) error) error {
	query := url.Values{"about": {q.About}, "after": {strconv.FormatUint(q.After, 10)}, "limit": {strconv.Itoa(q.Limit)}}
	if q.Follow {
		query.Set("follow", "1")
	}
	return stream(ctx, c, RouteEvents, query, deliver)
}

// LogQuery selects from a task's output.
type LogQuery struct {
	Task string
	// Lines is how many of the newest are given at first.
	Lines  int
	Follow bool
}

// Logs opens a task's output, as it was written. The caller closes it.
func (c *Client) Logs(ctx context.Context, q LogQuery) (io.ReadCloser, error) {
	query := url.Values{"task": {q.Task}, "lines": {strconv.Itoa(q.Lines)}}
	if q.Follow {
		query.Set("follow", "1")
	}
	body, err := c.open(ctx, http.MethodGet, RouteLogs, query, nil)
	if err != nil {
		return nil, err
	}
	return output{body, ctx}, nil
}

// output explains the errors of a body.
type output struct {
	io.ReadCloser
	ctx context.Context
}

func (o output) Read(data []byte) (int, error) {
	n, err := o.ReadCloser.Read(data)
	if err != nil && !errors.Is(err, io.EOF) {
		err = unanswered(o.ctx, http.MethodGet, err)
	}
	return n, err
}

// Reload makes the agent read its policy directory. A rejected policy is no error.
func (c *Client) Reload(ctx context.Context) (Reloaded, error) {
	return exchange[Reloaded](ctx, c, http.MethodPost, RouteReload, nil, nil)
}

// Do gives a command. One that is stored but falls short is no error: see Done.Unmet.
func (c *Client) Do(ctx context.Context, command Command) (Done, error) {
	return post[Done](ctx, c, RouteCommand, command)
}
