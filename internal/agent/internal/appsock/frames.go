package appsock

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"rel/internal/wire"
)

// Request is a call's input, for a long-running version.
type Request struct {
	Block   string
	Input   []byte
	Timeout time.Duration
	// Finish must be called once. It does not block.
	Finish func(output []byte, failure error)
}

// Outcome is a call's result, or why it failed, for the task of ON SUCCESS or ON ERROR.
type Outcome struct {
	Block  string
	Failed bool
	Data   []byte
}

// Masker carries out the requests that come as frames, many at a time. The
// text of its errors is shown to the application.
type Masker interface {
	Call(ctx context.Context, task, block string, input []byte) ([]byte, error)
	NextRequest(ctx context.Context, task string) (Request, error)
	NextOutcome(ctx context.Context, task string) (Outcome, error)
	Barrier(ctx context.Context, task, group string, timeout time.Duration) error
	PutStable(ctx context.Context, task, name string, value []byte) (inForce bool, err error)
	GetStable(ctx context.Context, name string) (value []byte, set bool, err error)
}

// conversation is a session that has turned to frames.
type conversation struct {
	*session
	frames chan wire.Frame
}

// converse answers frames, beginning with what has been read already, until the connection ends.
func (s *session) converse(ctx context.Context, begun []byte) error {
	if s.receiving.Load() {
		return errReceiving
	}
	s.receiver.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	c := conversation{s, make(chan wire.Frame)}
	// Reading goes on during a wait, to notice an application that leaves. It ends with the connection.
	go func() { cancel(c.readFrames(ctx, bufio.NewReader(io.MultiReader(bytes.NewReader(begun), s.conn)))) }()
	for {
		frame, err := c.next(ctx)
		if err == nil {
			err = s.checkOwner()
		}
		if err == nil {
			err = c.answer(ctx, frame)
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		} else if err != nil {
			return err
		}
	}
}

func (c conversation) readFrames(ctx context.Context, r *bufio.Reader) error {
	for {
		frame, err := wire.ReadFrame(r)
		if err != nil {
			return err
		}
		select {
		case c.frames <- frame:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c conversation) next(ctx context.Context) (wire.Frame, error) {
	select {
	case frame := <-c.frames:
		return frame, nil
	case <-ctx.Done():
		return wire.Frame{}, context.Cause(ctx)
	}
}

func (c conversation) send(frame wire.Frame) error {
	data, err := frame.Encode()
	if err != nil {
		return err
	}
	return write(c.conn, data)
}

var errUnknownFrame = wire.ReplyError{Code: wire.Invalid, Text: "after a frame only call, serve, outcome, barrier, put and get may follow; use a second connection"}

func (c conversation) answer(ctx context.Context, f wire.Frame) (err error) {
	switch f.Verb {
	case wire.Barrier, wire.Put:
		err = c.quota.stores.Wait(ctx)
	case wire.Get:
		err = c.quota.turns.Wait(ctx)
	case wire.Serve:
		return c.serveRequest(ctx)
	case wire.Call, wire.NextOutcome:
	default:
		return errUnknownFrame
	}
	if err != nil {
		return err
	}
	reply, failure := c.carryOut(ctx, f)
	if failure != nil {
		// A call that succeeds is paced by its own work.
		if err := c.quota.turns.Wait(ctx); err != nil {
			return err
		}
		reply = wire.Frame{Verb: wire.Failed, Payload: []byte(failure.Error())}
	}
	return c.send(reply)
}

func (c conversation) carryOut(ctx context.Context, f wire.Frame) (reply wire.Frame, err error) {
	reply.Verb = wire.Result
	yes := false
	switch f.Verb {
	case wire.Call:
		reply.Payload, err = c.masker.Call(ctx, c.task, f.Name, f.Payload)
	case wire.Barrier:
		err = c.masker.Barrier(ctx, c.task, f.Name, time.Duration(min(max(f.Number, 0), math.MaxInt32))*time.Millisecond)
	case wire.Put:
		yes, err = c.masker.PutStable(ctx, c.task, f.Name, f.Payload)
	case wire.Get:
		reply.Payload, yes, err = c.masker.GetStable(ctx, f.Name)
	default:
		var o Outcome
		o, err = c.masker.NextOutcome(ctx, c.task)
		if reply = (wire.Frame{Verb: wire.Success, Name: o.Block, Payload: o.Data}); o.Failed {
			reply.Verb = wire.Failure
		}
	}
	if yes {
		reply.Number = 1
	}
	return reply, err
}

// serveRequest hands the application one request, and takes its answer.
func (c conversation) serveRequest(ctx context.Context) error {
	request, err := c.masker.NextRequest(ctx, c.task)
	if err != nil {
		return err
	}
	var answer wire.Frame
	err = c.send(wire.Frame{Verb: wire.Work, Number: max(1, request.Timeout.Milliseconds()), Name: request.Block, Payload: request.Input})
	if err == nil {
		answer, err = c.next(ctx)
	}
	switch {
	case err != nil:
		request.Finish(nil, fmt.Errorf("its connection ended without an answer: %w", err))
	case answer.Verb == wire.Answer:
		request.Finish(answer.Payload, nil)
	case answer.Verb == wire.Refuse:
		request.Finish(nil, errors.New("it refused: "+string(answer.Payload)))
	default:
		err = wire.ReplyError{Code: wire.Invalid, Text: "a request takes answer or refuse"}
		request.Finish(nil, err)
	}
	return err
}
