package world

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"rel/internal/supervisor"
)

// Host is a model machine and its agent.
type Host struct {
	Name  string
	Voter bool
	On    bool
	// Lost is set while nothing can switch it on, and CutOff while its cable is out.
	Lost   bool
	CutOff bool
	// FenceFails makes its fence command fail.
	FenceFails bool
	// Boots counts its boots, and PowerOrders the times that ReL took it down.
	Boots       int
	PowerOrders int

	bootedAt time.Duration
	// bootAt is when it will be up again, or zero.
	bootAt time.Duration
	// leaving is set during a clean shutdown, and returning if a boot is to follow.
	leaving, returning bool

	// agents counts the runs of its agent, and count the events of this one.
	agents  int
	count   uint64
	greeted bool

	// inTouch is set while it can reach a majority of the voters.
	inTouch bool
	leased  bool
	// Once out of touch, its lease ends at leaseEnd and it is declared down at verdictAt.
	leaseEnd, verdictAt time.Duration

	// alone is what it goes by while the log lacks the events in outbox.
	alone  *supervisor.State
	outbox []supervisor.Event

	units map[string]*unit
}

func (h *Host) origin() string { return fmt.Sprintf("%s.%d", h.Name, h.agents) }

func (h *Host) clone() *Host {
	c := *h
	c.outbox, c.units = slices.Clone(h.outbox), maps.Clone(h.units)
	if h.alone != nil {
		c.alone = h.alone.Clone()
	}
	for name, u := range h.units {
		copied := *u
		copied.endings, copied.alarms = maps.Clone(u.endings), maps.Clone(u.alarms)
		c.units[name] = &copied
	}
	return &c
}

func (h *Host) powerOn() {
	h.On, h.bootAt, h.units = true, 0, map[string]*unit{}
	h.Boots++
	h.startAgent()
}

func (h *Host) startAgent() {
	h.agents++
	h.count, h.greeted = 0, false
	for _, u := range h.units {
		u.report = nil
	}
}

// powerOff cuts the power. The outbox is on disk, and stays.
func (w *World) powerOff(h *Host, returning bool) {
	h.On, h.leaving, h.leased, h.units, h.bootAt = false, false, false, nil, 0
	if returning && !h.Lost {
		h.bootAt = w.Now + bootTime
	}
	w.rewire()
}

// rewire works out who is in touch, after a change of power or cabling.
func (w *World) rewire() {
	quorum := w.HasQuorumWithout(nil)
	for _, h := range w.Hosts {
		timeout := w.State.NodeTimeout(w.State.Nodes[h.Name])
		inTouch := quorum && h.On && !h.CutOff
		if h.inTouch && !inTouch {
			h.leaseEnd, h.verdictAt = w.Now+timeout*3/4, w.Now+timeout
			if h.alone == nil {
				h.alone = w.State.Alone(h.Name)
			}
		}
		h.inTouch = inTouch
	}
}

// view is the state that a host's agent acts on.
func (w *World) view(h *Host) *supervisor.State {
	if h.alone != nil {
		return h.alone
	}
	return w.State
}

func (w *World) event(h *Host, count uint64, body supervisor.Body) supervisor.Event {
	return supervisor.Event{Origin: h.origin(), Count: count, Node: h.Name, Voter: h.Voter, At: w.Now, Wall: epoch.Add(w.Now), Body: body}
}

// post stores an event, or queues it and acts on it alone.
func (w *World) post(h *Host, body supervisor.Body) {
	w.moves++
	h.count++
	e := w.event(h, h.count, body)
	if h.inTouch && len(h.outbox) == 0 {
		h.alone = nil
		w.store(e)
		return
	}
	h.outbox = append(h.outbox, e)
	if steps := h.alone.Apply(e).DoneAlone; len(steps) > 0 {
		w.post(h, supervisor.DoneAlone{Steps: steps})
	}
}

func (w *World) renew(h *Host) {
	if h.leased = true; len(w.Hosts) > 1 {
		w.store(w.event(h, 0, supervisor.Renewed{Term: w.State.Nodes[h.Name].Term + 1}))
	}
}

func (w *World) greet(h *Host) {
	h.greeted = true
	w.post(h, supervisor.Hello{Boot: fmt.Sprintf("boot-%d", h.Boots), Uptime: w.Now - h.bootedAt})
}

// lapse ends the lease of a host that is out of touch, and its exclusive tasks with it.
func (w *World) lapse(h *Host) bool {
	if h.inTouch || !h.leased || !w.due(h.leaseEnd) {
		return false
	}
	h.leased = false
	for _, u := range h.units {
		if u.exclusive {
			u.end(supervisor.Ended{How: supervisor.EndedByLease})
		}
	}
	return true
}

func (w *World) moveHost(h *Host) bool {
	moved := w.judge(h)
	if !h.On {
		if h.bootAt == 0 || !w.due(h.bootAt) {
			return moved
		}
		w.boot(h)
		return true
	}
	if h.inTouch && (!h.leased || h.alone != nil) {
		return !w.stalls() && w.rejoin(h) || moved
	}
	if !h.greeted {
		w.greet(h)
		return true
	}
	if busy := w.moveTasks(h); busy || !h.leaving {
		return w.moveJob(h) || w.tick(h) || busy || moved
	}
	return w.finishShutdown(h) || moved
}

func (w *World) boot(h *Host) {
	h.powerOn()
	h.bootedAt = w.Now
	w.rewire()
}

// judge has a voter declare a silent host down.
func (w *World) judge(h *Host) bool {
	node := w.State.Nodes[h.Name]
	if h.inTouch || !node.Up {
		return false
	}
	voter := w.voter()
	if voter == nil || !w.due(h.verdictAt) || w.stalls() {
		return false
	}
	w.store(w.event(voter, 0, supervisor.NodeLost{Node: h.Name, Term: node.Term, Epoch: w.State.Cluster.Epoch, Timeout: w.State.NodeTimeout(node)}))
	return true
}

// rejoin takes one step back into the cluster: a new term, then the queued events.
func (w *World) rejoin(h *Host) bool {
	switch {
	case !h.leased:
		w.renew(h)
	case len(h.outbox) > 0:
		e := h.outbox[0]
		h.outbox = h.outbox[1:]
		w.store(e)
	default:
		h.alone = nil
	}
	return true
}

func (w *World) tick(h *Host) bool {
	if !h.On {
		return false
	}
	at, set := w.view(h).NextWake(h.Name)
	if !set || !w.due(at) || w.stalls() {
		return false
	}
	w.post(h, supervisor.Tick{})
	return true
}

func (w *World) beginShutdown(h *Host, returning bool) {
	h.leaving, h.returning = true, returning
	w.post(h, supervisor.ShuttingDown{})
}

// finishShutdown switches a host off once it has handed over its exclusive tasks.
func (w *World) finishShutdown(h *Host) bool {
	for _, task := range w.view(h).TasksOf(nodeEntity(h.Name)) {
		if task.Exclusive != "" && task.Instance.Doomed && h.inTouch {
			return false
		}
	}
	w.powerOff(h, h.returning)
	return true
}
