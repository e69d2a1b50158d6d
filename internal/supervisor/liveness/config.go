package liveness

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"
)

const (
	// DefaultTimeout is the time-out of a Config that sets none.
	DefaultTimeout = 2 * time.Second
	// MinTimeout is the shortest time-out; a shorter one is raised to it.
	MinTimeout = 250 * time.Millisecond
	// MaxTimeout is the longest time-out; a longer one is lowered to it.
	MaxTimeout = 24 * time.Hour

	// requestSpacing is the time that a voter should have for each request, if the lease allows.
	requestSpacing = 4 * time.Millisecond
	// killTime is how long a node may take to kill its exclusive tasks.
	killTime = 100 * time.Millisecond
)

// Config is what the log says about the cluster.
type Config struct {
	Self   string
	Voters []string
	// Epoch grows with each change of Voters.
	Epoch uint64
	// Former holds every earlier set of voters since the last Settled.
	Former [][]string
	// Gone names the former voters that are out of the cluster, and grant nothing more.
	Gone []string
	// Timeout is the silence after which a node is down.
	Timeout time.Duration
	// Longest is the longest time-out that the cluster or a node has ever had.
	Longest time.Duration
	// Heartbeat is how often to ask for a lease: by default a tenth of Timeout or,
	// in a large cluster, more. It is never so seldom that three lost requests would cost the lease.
	Heartbeat time.Duration
	Nodes     map[string]Node
}

// Node is what the log says about one node.
type Node struct {
	// Term is the last that the node announced.
	Term uint64
	// Timeout applies if it is longer than the cluster's, as for a planned restart.
	Timeout time.Duration
	// Down is set once a verdict on Term is in the log.
	Down bool
}

// Equal reports whether two configurations say the same.
func (c Config) Equal(other Config) bool {
	sameNodes := maps.Equal(c.Nodes, other.Nodes) // much quicker than by reflection
	c.Nodes, other.Nodes = nil, nil
	return sameNodes && reflect.DeepEqual(c, other)
}

// normalized returns a copy with defaults and bounds applied.
func (c Config) normalized() Config {
	c.Timeout = min(max(cmp.Or(c.Timeout, DefaultTimeout), MinTimeout), MaxTimeout)
	c.Heartbeat = min(max(cmp.Or(c.Heartbeat, max(c.Timeout/10, time.Duration(len(c.Nodes))*requestSpacing)), c.Timeout/100), leaseLength(c.Timeout)/4)
	c.Longest = min(max(c.Longest, c.Timeout), MaxTimeout)
	c.Nodes = maps.Clone(c.Nodes)
	for name, node := range c.Nodes {
		node.Timeout = min(max(node.Timeout, c.Timeout), MaxTimeout)
		c.Nodes[name] = node
		c.Longest = max(c.Longest, node.Timeout)
	}
	c.Voters = distinct(c.Voters)
	c.Former, c.Gone = slices.Clone(c.Former), slices.Clone(c.Gone)
	for i, set := range c.Former {
		c.Former[i] = distinct(set)
	}
	return c
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

// check refuses a normalized Config that cannot safely follow the one before.
func (c Config) check(before Config) error {
	switch {
	case c.Self == "" || slices.ContainsFunc(c.sets(), func(set []string) bool { return len(set) == 0 }):
		return errors.New("this node needs a name, and each set of voters a member")
	case before.Self == "":
		return nil
	case c.Self != before.Self:
		return fmt.Errorf("this node was %s and is now %s", before.Self, c.Self)
	case c.Epoch < before.Epoch:
		return fmt.Errorf("the epoch went back from %d to %d", before.Epoch, c.Epoch)
	case c.Epoch == before.Epoch && !slices.Equal(c.Voters, before.Voters):
		return fmt.Errorf("the voters changed within epoch %d", c.Epoch)
	}
	return nil
}

// sets lists the sets of voters that each must give a majority for a verdict.
func (c Config) sets() [][]string { return append([][]string{c.Voters}, c.Former...) }

// quorum is the sets of a Config, ready for counting.
type quorum struct {
	sets    [][]string
	members []string
}

func newQuorum(c Config) quorum {
	return quorum{c.sets(), distinct(slices.Concat(c.sets()...))}
}

// reached says whether a majority of every set agrees.
func (q quorum) reached(agrees func(voter string) bool) bool {
	return !slices.ContainsFunc(q.sets, func(set []string) bool { return !majority(set, agrees) })
}

func majority(set []string, agrees func(voter string) bool) bool {
	count := 0
	for _, voter := range set {
		if agrees(voter) {
			count++
		}
	}
	return count > len(set)/2
}

// window is how soon the replies to a poll must be in.
func window(timeout time.Duration) time.Duration { return timeout / 10 }

func leaseLength(timeout time.Duration) time.Duration {
	return timeout - timeout/32 - window(timeout) - killTime
}

// stretch is how long to wait to be sure that d has passed on another clock.
func stretch(d time.Duration) time.Duration { return d + d/32 }

// clearance is how long after a grant its holder has surely killed its tasks.
func clearance(lease time.Duration) time.Duration { return stretch(lease + killTime) }
