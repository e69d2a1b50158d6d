package masking

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"rel/internal/agent/internal/appsock"
	"rel/internal/agent/internal/command"
	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
)

// This file puts requests to the versions on this host.

const (
	// maxCommands is the number of one version's commands that run at once.
	maxCommands = 16
	// deskBytes bounds one version's requests, waiting or under way. Each counts for slotBytes more than its size.
	deskBytes = 32 << 20
	// settleTime is how long a long-running version has to connect, after its own start or the agent's.
	settleTime = 5 * time.Second
	// stall is how far a timer may overrun before it is the host that was held up, and not the version.
	stall = 500 * time.Millisecond
)

// desk is where requests wait for one version.
type desk struct {
	room, commands *semaphore.Weighted
	// requests hands them to a long-running version, and taken counts those.
	requests chan appsock.Request
	taken    atomic.Uint64
}

func newDesk() *desk {
	return &desk{room: semaphore.NewWeighted(deskBytes), commands: semaphore.NewWeighted(maxCommands), requests: make(chan appsock.Request)}
}

// duty is a request for a version that is in service here. Its terms come from
// this host's own view of the policy, never from the caller.
type duty struct {
	exchangeID
	input    []byte
	spec     rcode.Task
	timeout  time.Duration
	instance string
	age      time.Duration
}

func (d duty) reply(status status, detail string) reply {
	return reply{exchangeID: d.exchangeID, Status: status, Instance: d.instance, Detail: command.Excerpt([]byte(detail))}
}

func (s *Service) dutyOf(id exchangeID, input []byte) (d duty, inService bool) {
	d = duty{exchangeID: id, input: input}
	s.Ledger.Read(func(v ledger.View) {
		if block := v.Block(id.Block); block != nil {
			seat, seated := v.Panel(block).SeatOf(id.Task)
			if inService = seated && seat.Holder.Node == s.node && v.InService(seat.Holder); inService {
				instance := seat.Holder.Instance
				d.spec, d.timeout, d.instance, d.age = seat.Holder.Spec, seat.Version.Timeout, instance.ID, s.Ledger.Now()-instance.At
			}
		}
	})
	return d, inService
}

const notInService = "it is not in service"

func (s *Service) takeRequest(from string, r request, input []byte) {
	respond := func(r reply) { _ = send(s.Log, from, replyTopic, r, r.output) } // The caller notices silence.
	if r.Recall {
		if s.isVoter(from) {
			respond(s.evidence.recall(r.exchangeID, input))
		}
		return
	}
	d, inService := s.dutyOf(r.exchangeID, input)
	if !inService {
		respond(d.reply(absent, notInService))
		return
	}
	desk, cost := s.desks.get(d.Task), int64(slotBytes+len(input))
	if !desk.room.TryAcquire(cost) {
		respond(d.reply(absent, "too many requests wait for it"))
		return
	}
	go func() {
		defer desk.room.Release(cost)
		r := s.execute(desk, d)
		if r.Status != absent && !s.isVoter(from) {
			s.evidence.keep(r, input)
		}
		respond(r)
	}()
}

func (s *Service) execute(desk *desk, d duty) reply {
	s.executing.RLock()
	defer s.executing.RUnlock()
	run := s.handOver
	if d.spec.PerRequest {
		run = s.runCommand
	}
	r := run(desk, d)
	switch {
	case s.life.Err() != nil:
		return d.reply(lost, "its agent is stopping")
	case s.isolated(d.Task):
		return d.reply(lost, "it has been isolated")
	}
	return r
}

// stopwatch is a version's time-out.
type stopwatch struct {
	context.Context
	stop context.CancelFunc
	// stalled says, after the end, whether it came long after it was due.
	stalled chan bool
}

func (s *Service) startStopwatch(timeout time.Duration) stopwatch {
	due := time.Now().Add(timeout)
	ctx, stop := context.WithDeadline(s.life, due)
	w := stopwatch{ctx, stop, make(chan bool, 1)}
	context.AfterFunc(ctx, func() { w.stalled <- time.Since(due) > stall })
	return w
}

// expired is the reply once the time has run out.
func (w stopwatch) expired(d duty, what string) reply {
	if <-w.stalled {
		return d.reply(lost, "its host was held up")
	}
	return d.reply(late, fmt.Sprintf("%s within %v", what, d.timeout))
}

const tooBusy = "it is busy with other requests"

// handOver gives a request to a long-running version. Time spent behind other requests is not its fault.
func (s *Service) handOver(desk *desk, d duty) reply {
	type answer struct {
		output []byte
		err    error
	}
	answers := make(chan answer, 1)
	request := appsock.Request{Block: d.Block, Input: d.input, Timeout: d.timeout, Finish: func(output []byte, err error) { answers <- answer{output, err} }}
	taken, settled := desk.taken.Load(), min(d.age, time.Since(s.begun))+d.timeout > settleTime
	queued := s.startStopwatch(d.timeout)
	defer queued.stop()
	select {
	case desk.requests <- request:
		desk.taken.Add(1)
	case <-queued.Done():
		switch {
		case desk.taken.Load() != taken:
			return d.reply(lost, tooBusy)
		case !settled:
			return d.reply(lost, "it has not yet asked for requests")
		}
		return queued.expired(d, "it took no request")
	}
	running := s.startStopwatch(d.timeout)
	defer running.stop()
	select {
	case a := <-answers:
		if errors.Is(a.err, errWithheld) {
			return d.reply(absent, notInService)
		} else if a.err != nil {
			return d.reply(crashed, a.err.Error())
		}
		r := d.reply(answered, "")
		r.output = a.output
		return r
	case <-running.Done():
		return running.expired(d, "no answer")
	}
}

var errWithheld = errors.New("the request was withheld")

// NextRequest waits for a request to a long-running version. One that is on its way out gets none.
func (s *Service) NextRequest(ctx context.Context, task string) (appsock.Request, error) {
	requests := s.desks.get(task).requests
	for {
		select {
		case request := <-requests:
			if _, inService := s.dutyOf(exchangeID{Block: request.Block, Task: task}, nil); inService {
				return request, nil
			}
			request.Finish(nil, errWithheld)
		case <-ctx.Done():
			return appsock.Request{}, ctx.Err()
		}
	}
}
