package store

import (
	"sync"
	"time"
	_ "unsafe" // for go:linkname
)

// nats-server waits 4 to 9 s before it replaces a lost leader, and has no option for that.
// These are its own package variables, which its tests set too, in the version that go.mod pins.
// Only speed depends on them: Raft is safe with any timing. If a release renames one, the
// declaration here silently becomes a variable of its own; TestTimersAreLinked then fails.

//go:linkname minElectionTimeout github.com/nats-io/nats-server/v2/server.minElectionTimeout
var minElectionTimeout time.Duration

//go:linkname maxElectionTimeout github.com/nats-io/nats-server/v2/server.maxElectionTimeout
var maxElectionTimeout time.Duration

//go:linkname maxCampaignTimeout github.com/nats-io/nats-server/v2/server.maxCampaignTimeout
var maxCampaignTimeout time.Duration

//go:linkname hbInterval github.com/nats-io/nats-server/v2/server.hbInterval
var hbInterval time.Duration

//go:linkname lostQuorumInterval github.com/nats-io/nats-server/v2/server.lostQuorumInterval
var lostQuorumInterval time.Duration

//go:linkname lostQuorumCheck github.com/nats-io/nats-server/v2/server.lostQuorumCheck
var lostQuorumCheck time.Duration

//go:linkname routeConnectDelay github.com/nats-io/nats-server/v2/server.routeConnectDelay
var routeConnectDelay time.Duration

//go:linkname routeReconnectDelay github.com/nats-io/nats-server/v2/server.routeReconnectDelay
var routeReconnectDelay time.Duration

// A voter that is behind asks a new leader for the rest, at times before that listens. It cannot
// stand for election until it has asked again, which is after this long.
//
//go:linkname streamCatchupStartInterval github.com/nats-io/nats-server/v2/server.streamCatchupStartInterval
var streamCatchupStartInterval time.Duration

// A leader skips a heartbeat that is due by a hair, so the election time-out must be well over two of them.
var fastTimers = map[*time.Duration]time.Duration{
	&minElectionTimeout:  600 * time.Millisecond,
	&maxElectionTimeout:  900 * time.Millisecond,
	&maxCampaignTimeout:  300 * time.Millisecond,
	&hbInterval:          200 * time.Millisecond,
	&lostQuorumInterval:  2 * time.Second,
	&lostQuorumCheck:     500 * time.Millisecond,
	&routeConnectDelay:   200 * time.Millisecond,
	&routeReconnectDelay: 200 * time.Millisecond,

	&streamCatchupStartInterval: 700 * time.Millisecond,
}

var timersChosen sync.Once

// ChooseTimers must precede Open. Running servers read the variables unlocked, so only the first call counts.
func ChooseTimers(fast bool) {
	timersChosen.Do(func() {
		if !fast {
			return
		}
		for variable, value := range fastTimers {
			*variable = value
		}
	})
}
