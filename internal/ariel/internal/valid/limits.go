// Package valid holds the limits and the rules for values that the compiler
// and the r-code verifier must agree on.
package valid

import "time"

// Limits on the input.
const (
	MaxFileBytes   = 4 << 20
	MaxPolicyBytes = 8 << 20 // sources and headers together
	MaxFiles       = 1000
	MaxIncludes    = 64
	MaxStringBytes = 16 << 10
	maxNameBytes   = 100
)

// Limits on a program.
const (
	MaxEntities   = 50_000 // of each kind
	MaxMembers    = 200_000
	MaxNesting    = 64 // of IFs, and of parentheses
	MaxGuardAtoms = 256
	MaxRuleParts  = 200_000 // atoms, branches, actions and terms together
	MaxTerms      = 256     // in one expression
	MaxValues     = 64      // in one WARN or CALL
	MaxVersions   = 64
	MaxStables    = 128
	MaxNeeds      = 64
	MaxProbes     = 16
	MaxCount      = 1000 // of a probe's failures and a block's attempts
	MaxCPUPercent = 1_000_000
)

// Limits on times.
const (
	MaxDuration    = 365 * 24 * time.Hour
	MinProbePeriod = 10 * time.Millisecond
	MinNodeTimeout = 250 * time.Millisecond
	MaxNodeTimeout = time.Hour
	// DefaultNodeTimeout is what agents use when a program sets none.
	DefaultNodeTimeout = 2 * time.Second
)
