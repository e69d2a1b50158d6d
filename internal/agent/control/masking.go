package control

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/url"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// The routes of fault masking. Each takes ?name=NAME.
const (
	// RouteCall takes a POST whose body is the request, and gives the block's answer as it is.
	RouteCall = "/v1/call"
	// RouteStable gives a StableValue; for a POST, whose body is one write, it gives a Written.
	RouteStable = "/v1/stable"
)

// BlockState is one word for how a block is.
type BlockState string

// The states of a block.
const (
	// BlockWhole has all the versions that it was declared with, and all are sound.
	BlockWhole    BlockState = "whole"
	BlockDegraded BlockState = "degraded"
	// BlockFailing has too few sound versions to be sure of an answer.
	BlockFailing BlockState = "failing"
)

// Block is a redundant task.
type Block struct {
	Name      string          `json:"name"`
	Kind      rcode.BlockKind `json:"kind"`
	Algorithm rcode.Algorithm `json:"algorithm,omitempty"`
	State     BlockState      `json:"state"`
	// CanMask is the number of further faults that it can mask at once, without a spare.
	CanMask int `json:"can_mask"`
	// Quorum is the number of versions that a result rests on.
	Quorum   int       `json:"quorum"`
	Versions []Version `json:"versions"`
	// Spares lists those that are free.
	Spares []string `json:"spares"`
}

// Version is a task that has a seat in a block.
type Version struct {
	Task string `json:"task"`
	// For names the version that it stands in for, if it is a spare.
	For   string               `json:"for,omitempty"`
	State supervisor.TaskState `json:"state"`
}

// StableValue is a stable value. Set is clear until enough writes have agreed.
type StableValue struct {
	Set   bool   `json:"set"`
	Value []byte `json:"value"`
}

// Written says whether a stable value is now what a write gave.
type Written struct {
	InForce bool `json:"in_force"`
}

// Call gives a request to a block, and returns its one answer.
func (c *Client) Call(ctx context.Context, block string, request []byte) ([]byte, error) {
	body, err := c.open(ctx, http.MethodPost, RouteCall, url.Values{"name": {block}}, bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	defer body.Close()
	answer, err := io.ReadAll(body)
	if err != nil {
		return nil, unanswered(ctx, http.MethodPost, err)
	}
	return answer, nil
}

// GetStable reads a stable value.
func (c *Client) GetStable(ctx context.Context, name string) (StableValue, error) {
	return get[StableValue](ctx, c, RouteStable, url.Values{"name": {name}})
}

// PutStable makes one write to a stable value.
func (c *Client) PutStable(ctx context.Context, name string, value []byte) (Written, error) {
	return exchange[Written](ctx, c, http.MethodPost, RouteStable, url.Values{"name": {name}}, bytes.NewReader(value))
}
