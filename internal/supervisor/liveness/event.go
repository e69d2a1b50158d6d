package liveness

import "time"

// Event is one of Acquired, Extended, Lapsed, Down and Settled.
type Event interface{ event() }

// Acquired says that this node has a lease, after having none. The agent should
// announce a new term.
type Acquired struct{ Deadline time.Duration }

// Extended says that the lease runs longer, with no gap. Deadlines only grow.
type Extended struct{ Deadline time.Duration }

// Lapsed says that the lease has run out, which ends this node's term for good.
type Lapsed struct{}

// Down is the verdict that a node's Term is over and its exclusive tasks are
// dead. It says nothing of later terms. Several voters may give it, and each
// repeats it until Configure shows the node as down or in another term.
type Down struct {
	Node string
	Term uint64
	// Epoch is that of the voters who gave it. It is void if the log has a later one.
	Epoch uint64
	// Timeout is how long a majority has granted the node nothing.
	Timeout time.Duration
}

// Settled says that no lease rests on the voters from before Epoch, so that
// Config.Former can be emptied if Epoch is still current. It is repeated until
// Configure shows that.
type Settled struct{ Epoch uint64 }

func (Acquired) event() {}
func (Extended) event() {}
func (Lapsed) event()   {}
func (Down) event()     {}
func (Settled) event()  {}
