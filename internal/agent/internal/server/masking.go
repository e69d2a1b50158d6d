package server

import (
	"io"
	"net/http"

	"rel/internal/agent/control"
	"rel/internal/agent/internal/ledger"
	"rel/internal/agent/internal/masking"
	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// payload reads enough of a body for the masking service to tell if it is too large.
func (c *call) payload() ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(c.r.Body, masking.MaxPayload+1))
	if err != nil {
		return nil, refusal{http.StatusBadRequest, "cannot read the request: " + err.Error()}
	}
	return data, nil
}

func (c *call) postCall() error {
	request, err := c.payload()
	if err != nil {
		return err
	}
	answer, err := c.Masking.Call(c.ctx, "", c.r.URL.Query().Get("name"), request)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	_, err = c.Write(answer)
	return err
}

func (c *call) getStable() error {
	value, set, err := c.Masking.GetStable(c.ctx, c.r.URL.Query().Get("name"))
	if err != nil {
		return err
	}
	return reply(c, control.StableValue{Set: set, Value: append([]byte{}, value...)})
}

func (c *call) postStable() error {
	value, err := c.payload()
	if err != nil {
		return err
	}
	inForce, err := c.Masking.PutStable(c.ctx, "", c.r.URL.Query().Get("name"), value)
	if err != nil {
		return err
	}
	return reply(c, control.Written{InForce: inForce})
}

func (c *call) describeBlocks(v ledger.View) []control.Block {
	blocks := v.Program().Blocks
	described := make([]control.Block, len(blocks))
	for i := range blocks {
		described[i] = c.describeBlock(v, &blocks[i])
	}
	return described
}

func (c *call) describeBlock(v ledger.View, block *rcode.Block) control.Block {
	panel := v.Panel(block)
	margin := v.Margin(panel)
	d := control.Block{
		Name: block.Name, Kind: block.Kind, Algorithm: block.Algorithm, State: control.BlockWhole, CanMask: max(margin, 0),
		Quorum: panel.Quorum, Versions: []control.Version{}, Spares: append([]string{}, v.FreeSpares(block)...),
	}
	for _, seat := range panel.Seats {
		version := control.Version{Task: seat.Holder.Name}
		if version.Task != seat.Version.Task {
			version.For = seat.Version.Task
		}
		version.State, _ = v.Condition(seat.Holder, c.Ledger.Now())
		if version.State != supervisor.TaskRunning {
			d.State = control.BlockDegraded
		}
		d.Versions = append(d.Versions, version)
	}
	if margin < 0 {
		d.State = control.BlockFailing
	} else if len(panel.Seats) < panel.Declared {
		d.State = control.BlockDegraded
	}
	return d
}
