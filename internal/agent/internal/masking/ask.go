package masking

import (
	"context"
	"fmt"
	"slices"
	"time"

	"rel/internal/agent/internal/ledger"
	"rel/internal/ariel/rcode"
	"rel/internal/notice"
	"rel/internal/supervisor"
)

const (
	// transit is what a caller allows beyond a version's time-out, for the way there and back.
	transit = time.Second
	// A version that is absent is asked again after a pause that doubles between these.
	firstPause   = 5 * time.Millisecond
	longestPause = 100 * time.Millisecond
)

// question is one seat's turn in a call.
type question struct {
	seat, attempt int
	// waits allows a version that is being restarted or replaced its time-out to come back.
	waits bool
}

// hearing is what came of a question.
type hearing struct {
	reply
	seat int
	// wrong says why an answer is wrong, and doubt why it could not be tested.
	wrong, doubt string
}

func (h *hearing) account() string {
	switch {
	case h.wrong != "" || h.doubt != "":
		return h.Task + ": " + h.wrong + h.doubt
	case h.Status == answered:
		return h.Task + " answered"
	}
	return h.Task + ": " + h.Detail
}

type awaitedReply struct {
	node    string
	replies chan reply
}

// ask puts the request to whoever holds a seat, at most once. It stops looking
// for the holder when asking ends, and stops awaiting the reply when listening does.
func (c *call) ask(listening, asking context.Context, q question) *hearing {
	timeout := c.seats[q.seat].Timeout
	giveUp := time.Now().Add(timeout)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		holder := c.locate(q.seat)
		r := reply{exchangeID: exchangeID{c.id, c.block.Name, holder.task, q.attempt}, Status: absent, Detail: holder.trouble}
		if holder.trouble == "" {
			r = c.exchange(listening, holder.node, r.exchangeID, timeout+transit)
		}
		// A majority needs no word from the missing, so to wait for them costs a sound call nothing.
		hopeless := holder.gone && (c.block.Algorithm != rcode.Majority || c.block.Kind == rcode.Consensus)
		if r.Status != absent || !q.waits || hopeless || time.Now().After(giveUp) || !notice.Pause(asking, pause) {
			return &hearing{reply: r, seat: q.seat}
		}
	}
}

// holder is where a seat's version is, or why it cannot be asked.
type holder struct {
	task, node, trouble string
	// gone is set if it is not merely being restarted.
	gone bool
}

func (c *call) locate(seat int) holder {
	h := holder{task: c.seats[seat].Task, trouble: "it has been put out of service", gone: true}
	c.Ledger.Read(func(v ledger.View) {
		block := v.Block(c.block.Name)
		if block == nil {
			return
		}
		seats := v.Panel(block).Seats
		i := slices.IndexFunc(seats, func(s supervisor.Seat) bool { return s.Version.Task == h.task })
		if i < 0 {
			return
		}
		task := seats[i].Holder
		h = holder{task: task.Name, node: task.Node, gone: !v.Nodes[task.Node].Up}
		if h.gone {
			h.trouble = "its host is down"
		} else if !v.InService(task) {
			state, _ := v.Condition(task, c.Ledger.Now())
			h.trouble = fmt.Sprintf("it is not in service (%s)", state)
		}
	})
	c.claiming.Lock()
	defer c.claiming.Unlock()
	if other, taken := c.claimed[h.task]; taken && other != seat {
		h.trouble, h.gone = "it has answered in another's place", true
	} else {
		c.claimed[h.task] = seat
	}
	return h
}

// exchange sends one request, and waits for its reply.
func (c *call) exchange(ctx context.Context, node string, id exchangeID, patience time.Duration) reply {
	replies := make(chan reply, 1)
	c.mu.Lock()
	c.awaited[id] = awaitedReply{node, replies}
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.awaited[id].replies == replies {
			delete(c.awaited, id)
		}
	}()
	if send(c.Log, node, requestTopic, request{id, c.recall}, c.input) != nil {
		return reply{exchangeID: id, Status: absent, Detail: "its host is out of reach"}
	}
	ticker := time.NewTicker(longestPause)
	defer ticker.Stop()
	for giveUp := time.Now().Add(patience); ctx.Err() == nil && time.Now().Before(giveUp); {
		select {
		case r := <-replies:
			return r
		case <-ticker.C:
			if c.isDown(node) {
				return reply{exchangeID: id, Status: lost, Detail: "its host is down"}
			}
		case <-ctx.Done():
		}
	}
	return reply{exchangeID: id, Status: lost, Detail: "no reply from its host"}
}

func (s *Service) isDown(node string) (down bool) {
	s.Ledger.Read(func(v ledger.View) { down = v.Nodes[node] == nil || !v.Nodes[node].Up })
	return down
}

func (s *Service) takeReply(from string, r reply, output []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if awaited, found := s.awaited[r.exchangeID]; found && awaited.node == from {
		delete(s.awaited, r.exchangeID)
		r.output = output
		awaited.replies <- r
	}
}
