package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
)

// DefaultControlSocket is where an Operator finds the agent unless REL_SOCKET says otherwise.
const DefaultControlSocket = "/run/rel/control.sock"

// Operator calls blocks and uses stable values from a program that is no task.
// It goes through the control socket, so the program's user decides what it may
// do: root and the agent's own user anything, and group rel only read.
// It is safe for concurrent use. Make one with [NewOperator].
type Operator struct{ socket string }

// NewOperator returns an Operator, whether or not an agent is running. An empty
// socket means $REL_SOCKET, or else DefaultControlSocket.
func NewOperator(socket string) *Operator {
	return &Operator{cmp.Or(socket, os.Getenv("REL_SOCKET"), DefaultControlSocket)}
}

// Call is like [Client.Call].
func (o *Operator) Call(ctx context.Context, block string, request []byte) ([]byte, error) {
	return o.ask(ctx, "call", http.MethodPost, "/v1/call", block, request)
}

// Stable refers to the stable value of that name. Only a voter takes an operator's writes.
func (o *Operator) Stable(name string) Stable { return Stable{o, name} }

// stableReply is the answer to a read or to a write.
type stableReply struct {
	InForce bool   `json:"in_force"`
	Set     bool   `json:"set"`
	Value   []byte `json:"value"`
}

func (o *Operator) put(ctx context.Context, name string, value []byte) (inForce bool, err error) {
	reply, err := o.askStable(ctx, "write", http.MethodPost, name, value)
	return reply.InForce, err
}

func (o *Operator) get(ctx context.Context, name string) (value []byte, set bool, err error) {
	reply, err := o.askStable(ctx, "read", http.MethodGet, name, nil)
	return reply.Value, reply.Set, err
}

func (o *Operator) askStable(ctx context.Context, verb, method, name string, body []byte) (reply stableReply, err error) {
	answer, err := o.ask(ctx, verb, method, "/v1/stable", name, body)
	if err != nil {
		return stableReply{}, err
	}
	if err := json.Unmarshal(answer, &reply); err != nil {
		return stableReply{}, fmt.Errorf("cannot %s %s: %w; check that %s is the control socket", verb, name, err, o.socket)
	}
	return reply, nil
}

// ask makes one request about name, and returns the body of a good answer.
func (o *Operator) ask(ctx context.Context, verb, method, route, name string, body []byte) ([]byte, error) {
	if len(body) > MaxPayload {
		return nil, fmt.Errorf("cannot %s %s: a request has at most %d MiB; send less", verb, name, MaxPayload>>20)
	}
	status, answer, err := o.exchange(ctx, method, route+"?name="+url.QueryEscape(name), body)
	var refusal struct {
		Text string `json:"error"`
	}
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("cannot %s %s: %w; run as root, or join group rel to read", verb, name, err)
	case err != nil:
		return nil, fmt.Errorf("cannot %s %s: %w", verb, name, explain(ctx, err))
	case status == http.StatusOK:
		return answer, nil
	case json.Unmarshal(answer, &refusal) != nil || refusal.Text == "":
		return nil, fmt.Errorf("cannot %s %s: the answer has status %d; check that %s is the control socket", verb, name, status, o.socket)
	case status == http.StatusServiceUnavailable:
		return nil, fmt.Errorf("cannot %s %s: %w: %s", verb, name, ErrUnavailable, refusal.Text)
	default:
		return nil, errors.New(refusal.Text)
	}
}

func (o *Operator) exchange(ctx context.Context, method, path string, body []byte) (status int, answer []byte, err error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://rel"+path, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", o.socket)
	if err != nil {
		return 0, nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	// An agent that has refused the request unread has also said why, so read on.
	_ = request.Write(conn)
	response, err := http.ReadResponse(bufio.NewReader(conn), request)
	if err != nil {
		return 0, nil, fmt.Errorf("no reply on %s: %w", o.socket, err)
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}
