// Package remote asks other hosts for what the log does not hold: the output
// of their tasks, and the time on their clocks.
package remote

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"rel/internal/supervisor/backbone"
)

// The names carry the version of the format.
const (
	requestTopic backbone.Topic = "output-request-1"
	chunkTopic   backbone.Topic = "output-chunk-1"
)

const (
	// Both ends send something this often, and give up after patience.
	keepAlive = time.Second
	patience  = 5 * time.Second
	// maxStreams bounds the readers that one host serves, and maxChunks what waits for a slow one.
	maxStreams = 32
	maxChunks  = 1024
	chunkSize  = 32 << 10
)

// request is sent again to keep its stream open.
type request struct {
	ID     string `json:"id"`
	Task   string `json:"task"`
	Lines  int    `json:"lines"`
	Follow bool   `json:"follow,omitempty"`
	Again  bool   `json:"again,omitempty"`
}

type chunk struct {
	ID    string `json:"id"`
	Data  []byte `json:"data,omitempty"`
	Last  bool   `json:"last,omitempty"`
	Error string `json:"error,omitempty"`
}

// Source copies the output of one of this host's tasks.
type Source func(ctx context.Context, task string, w io.Writer, lines int, follow bool) error

// Outputs serves this host's output, and fetches that of others.
type Outputs struct {
	log    *backbone.Backbone
	source Source

	mu      sync.Mutex
	serving map[string]*time.Timer
	reading map[string]reader
}

type reader struct {
	node   string
	chunks chan chunk
}

// NewOutputs returns an Outputs that does nothing until Run.
func NewOutputs(log *backbone.Backbone, source Source) *Outputs {
	return &Outputs{log: log, source: source, serving: map[string]*time.Timer{}, reading: map[string]reader{}}
}

// Run works until ctx ends.
func (o *Outputs) Run(ctx context.Context) {
	defer o.log.Receive(requestTopic, func(from string, data []byte) { o.serve(ctx, from, data) })()
	defer o.log.Receive(chunkTopic, o.take)()
	<-ctx.Done()
}

func send[T request | chunk | clockReading](log *backbone.Backbone, node string, topic backbone.Topic, message T) error {
	data, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return log.Send(node, topic, data)
}

func (o *Outputs) serve(ctx context.Context, from string, data []byte) {
	var r request
	isVoter := func(m backbone.Member) bool { return m.Name == from && m.Voter }
	if json.Unmarshal(data, &r) != nil || !slices.ContainsFunc(o.log.Cluster().Members, isVoter) {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	w := chunkWriter{o.log, from, r.ID}
	switch expiry := o.serving[r.ID]; {
	case expiry != nil:
		expiry.Reset(patience)
		_ = send(o.log, from, chunkTopic, chunk{ID: r.ID}) // The reader notices silence.
	case r.Again:
	case len(o.serving) == maxStreams:
		w.finish(fmt.Errorf("%d readers are following output there already; end one", maxStreams))
	default:
		ctx, cancel := context.WithCancel(ctx)
		o.serving[r.ID] = time.AfterFunc(patience, cancel)
		go func() {
			defer cancel()
			w.finish(o.source(ctx, r.Task, w, r.Lines, r.Follow))
			o.mu.Lock()
			defer o.mu.Unlock()
			delete(o.serving, r.ID)
		}()
	}
}

type chunkWriter struct {
	log      *backbone.Backbone
	node, id string
}

func (w chunkWriter) Write(data []byte) (int, error) {
	for part := range slices.Chunk(data, chunkSize) {
		if err := send(w.log, w.node, chunkTopic, chunk{ID: w.id, Data: part}); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (w chunkWriter) finish(err error) {
	last := chunk{ID: w.id, Last: true}
	if err != nil {
		last.Error = err.Error()
	}
	_ = send(w.log, w.node, chunkTopic, last) // The reader notices silence.
}

func (o *Outputs) take(from string, data []byte) {
	var c chunk
	if json.Unmarshal(data, &c) != nil {
		return
	}
	o.mu.Lock()
	r, wanted := o.reading[c.ID]
	o.mu.Unlock()
	if wanted && r.node == from {
		select {
		case r.chunks <- c:
		case <-time.After(keepAlive):
		}
	}
}

// Read copies the output of a task on node to w.
func (o *Outputs) Read(ctx context.Context, node, task string, w io.Writer, lines int, follow bool) error {
	ask := request{ID: rand.Text(), Task: task, Lines: lines, Follow: follow}
	chunks := make(chan chunk, maxChunks)
	o.mu.Lock()
	o.reading[ask.ID] = reader{node, chunks}
	o.mu.Unlock()
	defer func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		delete(o.reading, ask.ID)
	}()
	silent := fmt.Errorf("cannot read the output of %s: %s does not answer; run this there, or on a voter that reaches it", task, node)
	if send(o.log, node, requestTopic, ask) != nil {
		return silent
	}
	ask.Again = true
	again := time.NewTicker(keepAlive)
	defer again.Stop()
	for heard := time.Now(); ; {
		select {
		case c := <-chunks:
			if c.Error != "" {
				return errors.New(c.Error)
			}
			if _, err := w.Write(c.Data); err != nil || c.Last {
				return err
			}
			heard = time.Now()
		case <-again.C:
			if time.Since(heard) > patience || send(o.log, node, requestTopic, ask) != nil {
				return silent
			}
		case <-ctx.Done():
			return nil
		}
	}
}
