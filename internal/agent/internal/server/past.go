package server

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

// This file hands out the database and the log. Clients try policies on them,
// so that neither a reader's r-code nor its cost ever reaches the agent.

const (
	// maxBulkReads is the number of requests at once that read the whole log or database.
	maxBulkReads = 2
	// bulkPatience is how long one waits for its turn, and bulkTimeout how long it may then take.
	bulkPatience = 10 * time.Second
	bulkTimeout  = 10 * time.Minute
)

// inBulk runs a read that costs much, when it has its turn.
func (c *call) inBulk(read func(context.Context) error) error {
	c.mu.Lock()
	if c.bulkReads == nil {
		c.bulkReads = make(chan struct{}, maxBulkReads)
	}
	turns := c.bulkReads
	c.mu.Unlock()
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-time.After(bulkPatience):
		return refusal{http.StatusServiceUnavailable, "others are reading the log; try again when they are done"}
	case <-c.ctx.Done():
		return c.ctx.Err()
	}
	ctx, cancel := context.WithTimeoutCause(c.ctx, bulkTimeout, errors.New("the log could not be read in time; try on a voter"))
	defer cancel()
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(bulkTimeout)) // Without one, only the client's end frees the turn.
	return read(ctx)
}

// readPast refuses what would wait for a voter that is out of reach.
func (c *call) readPast(begin func(*supervisor.State) error, deliver func(backbone.Record) error) error {
	if !c.Ledger.Voter() && c.Tenure.CutOff() {
		return errors.New("cannot read the log: this host keeps no copy, and is cut off; run this on a voter")
	}
	return c.inBulk(func(ctx context.Context) error { return c.Ledger.ReadPast(ctx, begin, deliver) })
}

func (c *call) getDatabase() error {
	return c.inBulk(func(context.Context) (err error) {
		database := control.Database{Node: c.Ledger.Node, Now: c.Ledger.Now()}
		c.Ledger.Read(func(v ledger.View) {
			database.Stale = c.stale(v)
			database.Snapshot, err = v.Snapshot()
		})
		if err != nil {
			return err
		}
		return reply(c, database)
	})
}

func (c *call) getLog() error {
	c.w.Header().Set("Content-Type", "application/json")
	out := bufio.NewWriterSize(c, 64<<10)
	encoder := json.NewEncoder(out)
	err := c.readPast(
		func(s *supervisor.State) error {
			snapshot, err := s.Snapshot()
			if err != nil {
				return err
			}
			return encoder.Encode(control.LogPart{Snapshot: snapshot})
		},
		func(r backbone.Record) error {
			return encoder.Encode(control.LogPart{Record: r.Data, Node: r.Node, Voter: r.Voter})
		})
	if err != nil {
		return err
	}
	return out.Flush()
}
