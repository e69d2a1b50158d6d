// Package chaos throws seeded faults at a cluster of test hosts, and checks its
// guarantees from outside. docs/chaos.md describes the method.
package chaos
