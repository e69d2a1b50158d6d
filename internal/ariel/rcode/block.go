package rcode

import "time"

// BlockKind is a scheme for hiding a wrong answer.
type BlockKind string

// The fault-masking schemes.
const (
	NVersion      BlockKind = "n-version"
	Replicated    BlockKind = "replicated"
	Retry         BlockKind = "retry"
	RecoveryBlock BlockKind = "recovery-block"
	Consensus     BlockKind = "consensus"
)

// Algorithm chooses one answer from those of the versions.
type Algorithm string

// The voting algorithms.
const (
	Majority        Algorithm = "majority"
	Plurality       Algorithm = "plurality"
	Median          Algorithm = "median"
	Average         Algorithm = "average"
	WeightedAverage Algorithm = "weighted-average"
)

// Block is a redundant task: a name that is called, and the versions that answer.
type Block struct {
	Name      string    `json:"name"`
	Pos       Position  `json:"pos"`
	Kind      BlockKind `json:"kind"`
	Versions  []Version `json:"versions"`
	Algorithm Algorithm `json:"algorithm,omitempty"`
	// Metric is "exact", "numeric", "json" or the name of a function.
	Metric    string  `json:"metric,omitempty"`
	Tolerance float64 `json:"tolerance,omitempty"`
	// Acceptance names the function that accepts or refuses an answer.
	Acceptance string `json:"acceptance,omitempty"`
	Attempts   int    `json:"attempts,omitempty"`
	// OnSuccess and OnError name the tasks that are told the outcome.
	OnSuccess string `json:"on_success,omitempty"`
	OnError   string `json:"on_error,omitempty"`
	// Spares lists the other tasks that some REPLACE may put in a version's place.
	Spares []string `json:"spares,omitempty"`
}

// Votes reports whether the versions answer side by side, and not one after another.
func (b *Block) Votes() bool { return b.Kind != Retry && b.Kind != RecoveryBlock }

// Version is one of the tasks that answer for a block.
type Version struct {
	Task    string        `json:"task"`
	Timeout time.Duration `json:"timeout"`
	Weight  float64       `json:"weight"`
}

// Stable is a replicated value that changes only when Writes writes in a row agree.
type Stable struct {
	Name   string   `json:"name"`
	Pos    Position `json:"pos"`
	Writes int      `json:"writes"`
	// Writers is the task or group that may write it; the zero Entity for any task.
	Writers Entity `json:"writers,omitzero"`
}
