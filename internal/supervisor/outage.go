package supervisor

import "slices"

// This file makes one chain of a node's going down and its coming back.

// beginOutage continues the chain of the rule that is taking a node down, or
// that of its shutdown.
func (t *turn) beginOutage(node *Node) {
	ownPower := func(j *Job) bool { return j.Target == node.Name && j.ClaimedBy != "" }
	if i := slices.IndexFunc(t.Jobs, ownPower); i >= 0 {
		t.cause = t.Jobs[i].Cause
	} else if node.Leaving {
		t.continueOutage(node)
	}
	node.Outage = t.cause
}

func (t *turn) continueOutage(node *Node) {
	if node.Outage != 0 {
		t.cause = node.Outage
	}
}

// endOutage waits for the agent's hello, which tells whether the host has booted.
func (t *turn) endOutage(node *Node) {
	greeted := len(node.Origins) > 0 && node.Origins[len(node.Origins)-1].Origin == t.event.Origin
	if node.Up && !node.Leaving && greeted {
		node.Outage = 0
	}
}
