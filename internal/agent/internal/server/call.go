package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"rel/internal/agent/control"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// call is one request, with the parts that answer it.
type call struct {
	*Server
	*Parts
	w http.ResponseWriter
	r *http.Request
	// ctx ends when the client goes, or the parts end.
	ctx      context.Context
	answered bool
}

// refusal is an error with its HTTP status.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string { return r.message }

func (c *call) finish(err error) {
	if err == nil {
		return
	}
	if c.answered {
		// It is too late for a status: a broken stream tells the client.
		panic(http.ErrAbortHandler)
	}
	r := refusal{http.StatusConflict, err.Error()}
	errors.As(err, &r)
	c.w.Header().Set("Content-Type", "application/json")
	c.w.WriteHeader(r.status)
	_ = json.NewEncoder(c.w).Encode(control.RefusalError{Message: r.message}) // The client has gone.
}

// Write sends at once, for the sake of followers.
func (c *call) Write(data []byte) (int, error) {
	c.answered = true
	n, err := c.w.Write(data)
	return n, errors.Join(err, http.NewResponseController(c.w).Flush())
}

// reply sends one line of JSON.
func reply[T any](c *call, value T) error {
	c.w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(c).Encode(value)
}

func decode[T any](c *call) (value T, err error) {
	if err := json.NewDecoder(http.MaxBytesReader(c.w, c.r.Body, maxRequestBytes)).Decode(&value); err != nil {
		return value, refusal{http.StatusBadRequest, "cannot read the request: " + err.Error()}
	}
	return value, nil
}

func (c *call) flag(name string) bool { return c.r.URL.Query().Get(name) == "1" }

func (c *call) number(name string, usual, most int) (int, error) {
	text := c.r.URL.Query().Get(name)
	if text == "" {
		return usual, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 || n > most {
		return 0, refusal{http.StatusBadRequest, fmt.Sprintf("%s must be a number from 0 to %d", name, most)}
	}
	return n, nil
}

// find resolves a name that an operator gave. An empty kind is any.
func find(s *supervisor.State, name string, kind rcode.Kind) (rcode.Entity, error) {
	for _, e := range s.Find(name) {
		if kind == "" || e.Kind == kind {
			return e, nil
		}
	}
	what := string(kind)
	if kind == "" {
		what = "task, group or node"
	}
	return rcode.Entity{}, refusal{http.StatusNotFound, fmt.Sprintf("there is no %s named %q; relctl status lists them", what, name)}
}
