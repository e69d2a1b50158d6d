package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"
)

const (
	// readPatience is how long a GET waits for its answer to begin. An agent
	// that is starting takes up to 30 s to say so.
	readPatience    = 35 * time.Second
	maxFailureBytes = 64 << 10
	// maxSocketPath is what the kernel's address has room for.
	maxSocketPath = 107
)

// ErrUnavailable matches the errors after which trying again may work: the
// agent is not running, is not ready, or went away while it was answering.
var ErrUnavailable = errors.New("the agent is unavailable")

type unavailableError string

func (e unavailableError) Error() string { return string(e) }
func (unavailableError) Unwrap() error   { return ErrUnavailable }

// Client talks to one agent, and is safe for concurrent use. Each request has
// a connection of its own. What the agent refuses is a *RefusalError.
type Client struct{ socket string }

// NewClient returns a Client, whether or not an agent is running.
func NewClient(socket string) *Client { return &Client{socket} }

func (c *Client) dial(ctx context.Context) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	remedy := "run systemctl start reld"
	if c.socket != DefaultSocket {
		remedy = "start reld with that --socket, or check --socket and REL_SOCKET"
	}
	switch {
	case err == nil:
		return conn, nil
	case len(c.socket) > maxSocketPath:
		return nil, fmt.Errorf("cannot use %s: a socket's path has at most %d bytes; give a shorter one", c.socket, maxSocketPath)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("cannot use %s: permission denied; use sudo, or join group rel to read", c.socket)
	case errors.Is(err, fs.ErrNotExist):
		return nil, unavailableError(fmt.Sprintf("the agent is not running: there is no %s; %s", c.socket, remedy))
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, unavailableError(fmt.Sprintf("the agent has stopped: nothing listens on %s; see journalctl -u reld, then %s", c.socket, remedy))
	}
	return nil, unavailableError(fmt.Sprintf("cannot reach the agent: %v; see journalctl -u reld", err))
}

// open makes a request, and returns the body of a good answer.
func (c *Client) open(ctx context.Context, method, route string, query url.Values, body io.Reader) (io.ReadCloser, error) {
	address := url.URL{Scheme: "http", Host: "rel", Path: route, RawQuery: query.Encode()}
	request, err := http.NewRequestWithContext(ctx, method, address.String(), body)
	if err != nil {
		return nil, err
	}
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		DisableKeepAlives: true, DisableCompression: true,
	}
	if method == http.MethodGet {
		transport.ResponseHeaderTimeout = readPatience
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		conn.Close()
		return nil, unanswered(ctx, method, err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	failure := new(RefusalError)
	if json.NewDecoder(io.LimitReader(response.Body, maxFailureBytes)).Decode(failure) != nil || failure.Message == "" {
		return nil, fmt.Errorf("what listens on %s is no ReL agent: it answered %q; check the socket's path", c.socket, response.Status)
	}
	if response.StatusCode == http.StatusServiceUnavailable {
		return nil, unavailableError(failure.Message)
	}
	return nil, failure
}

// unanswered explains a request that was sent, and got no whole answer.
func unanswered(ctx context.Context, method string, err error) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	what := "the agent went away before it had answered"
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() || ctx.Err() != nil {
		what = "the agent did not answer in time"
	}
	if method != http.MethodGet {
		return unavailableError(what + ", and may or may not have acted; see relctl events and journalctl -u reld")
	}
	return unavailableError(what + "; see journalctl -u reld")
}

func decodeAnswer[T any](ctx context.Context, method string, decoder *json.Decoder) (value T, err error) {
	err = decoder.Decode(&value)
	_, malformed := errors.AsType[*json.SyntaxError](err)
	_, mistyped := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case malformed || mistyped:
		return value, fmt.Errorf("cannot read the agent's answer: %w; is this client as new as the agent?", err)
	case err != nil:
		return value, unanswered(ctx, method, err)
	}
	return value, nil
}

func exchange[T any](ctx context.Context, c *Client, method, route string, query url.Values, request io.Reader) (value T, err error) {
	body, err := c.open(ctx, method, route, query, request)
	if err != nil {
		return value, err
	}
	defer body.Close()
	return decodeAnswer[T](ctx, method, json.NewDecoder(body))
}

// get reads one value.
func get[T any](ctx context.Context, c *Client, route string, query url.Values) (T, error) {
	return exchange[T](ctx, c, http.MethodGet, route, query, nil)
}

// post sends one value and reads one. Only ctx bounds the wait.
func post[T, Request any](ctx context.Context, c *Client, route string, request Request) (value T, err error) {
	data, err := json.Marshal(request)
	if err != nil {
		return value, err
	}
	return exchange[T](ctx, c, http.MethodPost, route, nil, bytes.NewReader(data))
}

// stream passes on values until the agent ends its answer or deliver fails.
func stream[T any](ctx context.Context, c *Client, route string, query url.Values, deliver func(T) error) error {
	body, err := c.open(ctx, http.MethodGet, route, query, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	decoder := json.NewDecoder(body)
	for decoder.More() {
		value, err := decodeAnswer[T](ctx, http.MethodGet, decoder)
		if err == nil {
			err = deliver(value)
		}
		if err != nil {
			return err
		}
	}
	// More does not tell the end of the answer from a broken one.
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return unanswered(ctx, http.MethodGet, err)
	}
	return nil
}
