package control

import (
	"net/netip"
	"time"

	"rel/internal/supervisor"
)

// The cluster's routes. Those that change it return once the change is usable,
// give a ClusterChanged, and can be repeated after an interruption.
const (
	// RouteCluster gives a Cluster.
	RouteCluster = "/v1/cluster"
	// RouteInit takes an Init.
	RouteInit = "/v1/cluster/init"
	// RouteToken takes a TokenRequest, and gives a Token.
	RouteToken = "/v1/cluster/token" //nolint:gosec // A path, not a secret.
	// RouteJoin takes a Join.
	RouteJoin = "/v1/cluster/join"
	// RouteLeave takes a Leave.
	RouteLeave = "/v1/cluster/leave"
	// RouteForceAlone takes an empty POST.
	RouteForceAlone = "/v1/cluster/force-alone"
	// RouteRemove and RoutePromote take a MemberName.
	RouteRemove  = "/v1/cluster/remove"
	RoutePromote = "/v1/cluster/promote"
	// RouteBackup takes an empty POST and gives a backup file, which RouteRestore takes.
	RouteBackup  = "/v1/backup"
	RouteRestore = "/v1/restore"
)

// Init starts a cluster. Address is where other hosts reach this one.
type Init struct {
	Address netip.Addr `json:"address"`
}

// TokenRequest asks for a token that admits one host.
type TokenRequest struct {
	Voter bool          `json:"voter,omitempty"`
	TTL   time.Duration `json:"ttl_ns"`
}

// Token is a secret.
type Token struct {
	Token string `json:"token"`
}

// Join makes a lone host a member. Without Force, one that has tasks is refused.
type Join struct {
	Token   string     `json:"token"`
	Address netip.Addr `json:"address"`
	Force   bool       `json:"force,omitempty"`
}

// Leave makes a member a lone host. With Force, one that reaches no quorum goes untold.
type Leave struct {
	Force bool `json:"force,omitempty"`
}

// MemberName names a host of the cluster.
type MemberName struct {
	Node string `json:"node"`
}

// Cluster is the membership as one host sees it.
type Cluster struct {
	Node string `json:"node"`
	// ID changes when this host joins, leaves, restores or is forced alone.
	ID        string `json:"id"`
	Clustered bool   `json:"clustered"`
	// Leader leads the log. It is empty while there is no quorum.
	Leader string `json:"leader,omitempty"`
	Quorum bool   `json:"quorum"`
	// Stale is set if the members' states are the last that this host heard.
	Stale bool `json:"stale"`
	// Settled is set when there is a quorum, and no change of members is under way.
	Settled bool `json:"settled"`
	// Tolerates is the number of further voters that may fail.
	Tolerates int       `json:"tolerates"`
	Members   []Member  `json:"members"`
	Problems  []Problem `json:"problems"`
	// Events counts the events of the log that this host has applied, and Digest
	// is the SHA-256 of the database after them. Hosts of one release that agree
	// on the first agree on the second. Only RouteCluster gives them.
	Events uint64 `json:"events,omitempty"`
	Digest string `json:"digest,omitempty"`
}

// Role is a member's part in the log.
type Role string

// The roles. A Candidate votes once that makes three or five voters.
const (
	Voter     Role = "voter"
	Candidate Role = "candidate"
	NonVoter  Role = "non-voter"
)

// Member is one host of the cluster.
type Member struct {
	Name    string               `json:"name"`
	Address netip.Addr           `json:"address,omitzero"`
	Role    Role                 `json:"role"`
	State   supervisor.NodeState `json:"state"`
	Version string               `json:"version,omitempty"`
}

// ClusterChanged is the cluster after a change.
type ClusterChanged struct {
	Cluster
	// Dropped names the tasks that this host had before and has no longer.
	Dropped []string `json:"dropped,omitempty"`
}
