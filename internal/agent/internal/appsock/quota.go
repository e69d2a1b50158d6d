package appsock

import (
	"fmt"
	"maps"
	"sync/atomic"

	"golang.org/x/time/rate"

	"rel/internal/wire"
)

// The limits of one task, over all its connections. A task that exceeds a rate
// is slowed down, so nothing that it says is lost.
const (
	maxConnections = 64

	turnsPerSecond = 500
	turnBurst      = 100

	storesPerSecond = 20
	storeBurst      = 50
)

type quota struct {
	connections atomic.Int32
	// turns paces reads and replies.
	turns *rate.Limiter
	// stores paces phases and errors, which reach a synced log.
	stores *rate.Limiter
}

// quotas belongs to the goroutine that accepts connections.
type quotas struct {
	byTask map[string]*quota
}

// connect counts a new connection. Its session counts it off again.
func (q *quotas) connect(task string) (*quota, error) {
	found := q.byTask[task]
	if found == nil {
		if q.byTask == nil {
			q.byTask = map[string]*quota{}
		}
		// A quota outlasts its connections, or connecting anew would refill it.
		maps.DeleteFunc(q.byTask, func(_ string, old *quota) bool {
			return old.connections.Load() == 0 && old.turns.Tokens() >= turnBurst && old.stores.Tokens() >= storeBurst
		})
		found = &quota{turns: rate.NewLimiter(turnsPerSecond, turnBurst), stores: rate.NewLimiter(storesPerSecond, storeBurst)}
		q.byTask[task] = found
	}
	if found.connections.Load() >= maxConnections {
		return nil, wire.ReplyError{Code: wire.Limit, Text: fmt.Sprintf("task %s has its limit of %d connections open; close some", task, maxConnections)}
	}
	found.connections.Add(1)
	return found, nil
}
