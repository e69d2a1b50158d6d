// Package world runs the real core against model hosts in virtual time.
//
// A model agent does what the real one does: it reports what differs between
// the database and its processes, and otherwise carries out the standing order.
// Nothing takes time unless it is a detector's period, a time-out or a boot.
package world

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"rel/internal/ariel/rcode"
	"rel/internal/supervisor"
)

// How long things take on a model host.
const (
	bootTime = 30 * time.Second
	// gracePeriod is how long a hung process holds up its stop.
	gracePeriod = 10 * time.Second
	// loopLife is how long an instance of a crash-looping task lives.
	loopLife = 10 * time.Millisecond
	// stallTime is how long a stalled move is put off.
	stallTime = 20 * time.Millisecond
)

// maxEvents bounds a simulation, so that a policy which never rests ends it.
const maxEvents = 500_000

// ErrRestless says that a simulation was given up.
var ErrRestless = fmt.Errorf("given up after %d events", maxEvents)

// epoch is the wall-clock time at which every simulation begins.
var epoch = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// World is a cluster: its log, folded, and its hosts.
type World struct {
	State   *supervisor.State
	Now     time.Duration
	Hosts   []*Host
	History []supervisor.Entry
	// Calls lists the functions that were run, and Messages what each task has read.
	Calls    []supervisor.Job
	Messages map[string][]supervisor.Message
	// Starts counts each task's instances, whether or not the log knows of them.
	Starts map[string]int
	// Ailments holds the faults of tasks that outlast an instance.
	Ailments map[string]Ailment
	// FailingFunctions names the functions that exit with an error.
	FailingFunctions map[string]bool

	// Stall, if set, is asked before each move of an agent whether to put it off.
	Stall func() bool
	// OnStore, if set, sees each event of the log once it has been applied.
	OnStore func(supervisor.Event, supervisor.Result)
	// OnStart, if set, sees each start order as it is carried out.
	OnStart func(task *supervisor.Task)

	injections []rcode.Injection
	// wake is the earliest time at which a move that was not due will be.
	wake  time.Duration
	moves int
	pids  int
}

// New makes a cluster of hosts that are up, with no policy. The first voter has founded it.
func New(hosts, voters []string) *World {
	w := &World{
		State: supervisor.NewState(), Messages: map[string][]supervisor.Message{}, Starts: map[string]int{},
		Ailments: map[string]Ailment{}, FailingFunctions: map[string]bool{},
	}
	for _, name := range hosts {
		w.Hosts = append(w.Hosts, &Host{Name: name, Voter: slices.Contains(voters, name), inTouch: true})
	}
	return w
}

// Found switches the hosts on and gives them their first policy. No task is
// started until time is let pass.
func (w *World) Found(program *rcode.Program) error {
	membership := supervisor.Membership{Lineage: "simulation", Version: 1, Voters: map[string]bool{}}
	for _, h := range w.Hosts {
		membership.Voters[h.Name] = h.Voter
		h.powerOn()
	}
	w.post(w.voter(), membership)
	for _, h := range w.Hosts {
		w.renew(h)
		w.greet(h)
	}
	w.injections = slices.Clone(program.Injections)
	return w.SetPolicy(program)
}

// Fork returns a world that goes on from here by itself, with nothing yet in
// its history, calls and messages.
func (w *World) Fork() *World {
	fork := *w
	fork.State, fork.Hosts = w.State.Clone(), nil
	fork.History, fork.Calls, fork.Messages = nil, nil, map[string][]supervisor.Message{}
	fork.Starts, fork.Ailments, fork.FailingFunctions = maps.Clone(w.Starts), maps.Clone(w.Ailments), maps.Clone(w.FailingFunctions)
	fork.injections = slices.Clone(w.injections)
	for _, h := range w.Hosts {
		fork.Hosts = append(fork.Hosts, h.clone())
	}
	return &fork
}

// Host finds a host by its name.
func (w *World) Host(name string) *Host {
	if i := slices.IndexFunc(w.Hosts, func(h *Host) bool { return h.Name == name }); i >= 0 {
		return w.Hosts[i]
	}
	return nil
}

// voter is one that can store events now, or nil.
func (w *World) voter() *Host {
	for _, h := range w.Hosts {
		if h.Voter && h.On && h.inTouch && len(h.outbox) == 0 {
			return h
		}
	}
	return nil
}

// HasQuorumWithout reports whether a majority of the voters could reach each
// other if one more host, which may be nil, were gone.
func (w *World) HasQuorumWithout(gone *Host) bool {
	balance := 0
	for _, h := range w.Hosts {
		switch {
		case !h.Voter:
		case h.On && !h.CutOff && h != gone:
			balance++
		default:
			balance--
		}
	}
	return balance > 0
}

var errNoQuorum = errors.New("no majority of the voters is up")

// SetPolicy replaces the policy.
func (w *World) SetPolicy(program *rcode.Program) error {
	code, err := rcode.Encode(program)
	if err != nil {
		return err
	}
	voter := w.voter()
	if voter == nil {
		return errNoQuorum
	}
	w.post(voter, supervisor.PolicyChange{Base: w.State.Policy.Revision, Code: code})
	return nil
}

// Command gives an operator's command on a voter.
func (w *World) Command(c supervisor.Command) error {
	voter := w.voter()
	if voter == nil {
		return errNoQuorum
	}
	if err := w.State.Check(c, voter.Name, true); err != nil {
		return err
	}
	w.post(voter, c)
	return nil
}

// Wait lets time pass, and does all that falls due up to its end.
func (w *World) Wait(d time.Duration) error {
	end := w.Now + d
	_, err := w.RunToRest(d)
	w.Now = end
	return err
}

// RunToRest lets time pass until nothing more is to come, but for no longer than limit.
func (w *World) RunToRest(limit time.Duration) (atRest bool, err error) {
	for end := w.Now + limit; ; w.Now = w.wake {
		for w.round() {
			if w.moves > maxEvents {
				return false, ErrRestless
			}
		}
		if w.wake == 0 {
			return true, nil
		}
		if w.wake > end {
			w.Now = end
			return false, nil
		}
	}
}

// Busy reports whether anything is still to fall due.
func (w *World) Busy() bool { return w.wake != 0 }

// round gives each host and task the chance of a move, and reports whether any took it.
func (w *World) round() bool {
	w.wake = 0
	moved := w.inject()
	for _, h := range w.Hosts {
		// Leases lapse before anything else happens, whatever the agent is doing.
		moved = w.lapse(h) || moved
	}
	for _, h := range w.Hosts {
		moved = w.moveHost(h) || moved
	}
	return moved
}

// due reports whether a time has come, and otherwise has the world wake then.
func (w *World) due(at time.Duration) bool {
	if at > w.Now && (w.wake == 0 || at < w.wake) {
		w.wake = at
	}
	return at <= w.Now
}

// stalls reports whether a move that could be made is put off.
func (w *World) stalls() bool {
	return w.Stall != nil && w.Stall() && !w.due(w.Now+stallTime)
}

// store appends an event to the log.
func (w *World) store(e supervisor.Event) {
	result := w.State.Apply(e)
	w.History = append(w.History, result.Entries...)
	if w.OnStore != nil {
		w.OnStore(e, result)
	}
}

// Elapsed is the virtual time of an entry of the history.
func Elapsed(e supervisor.Entry) time.Duration { return e.Time.Sub(epoch) }
