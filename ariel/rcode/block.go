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
}

// Version is one of the tasks that answer for a block.
type Version struct {
	Task    string        `json:"task"`
	Timeout time.Duration `json:"timeout"`
	Weight  float64       `json:"weight"`
}
