package units

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"time"
)

// Forever is the deadline of a host that needs no lease, such as a lone one.
const Forever time.Duration = math.MaxInt64

// ErrNoLease is returned when an exclusive task is to start without the lease.
var ErrNoLease = errors.New("this host does not hold the lease that an exclusive task needs")

// Lease is the host's permission to run exclusive tasks. When its deadline
// passes they are all killed, even if the agent is dead or frozen. The deadline
// outlives the agent, but not a reboot.
type Lease interface {
	// Extend sets the deadline, on CLOCK_BOOTTIME. The last call wins, whether
	// it lengthens or shortens. It is cheap, and never touches the disk.
	Extend(ctx context.Context, until time.Duration) error
	// Held returns the deadline, or zero if it has passed or was never set.
	Held() (until time.Duration)
	// Cover names the floating addresses to remove when the deadline passes.
	// Each call replaces the set.
	Cover(addresses []netip.Prefix) error
}
