// Package host acts on the machine as a whole: its clocks, its power, its
// floating addresses and its hardware watchdog.
package host

import (
	"net/netip"
	"time"

	"rel/internal/units/internal/floating"
	"rel/internal/units/internal/guard"
	"rel/internal/units/internal/kernel"
)

// RunGuardIfAsked must come first in the main function, or TestMain, of every
// program that opens a driver. The process that enforces the lease is that
// program run again, and there this call does not return.
func RunGuardIfAsked() { guard.RunIfAsked() }

// BootID differs from one boot of the host to the next.
func BootID() (string, error) { return kernel.BootID() }

// SinceBoot reads CLOCK_BOOTTIME, the clock of leases.
func SinceBoot() time.Duration { return kernel.SinceBoot() }

// Monotonic reads CLOCK_MONOTONIC, the clock of heartbeats and of the log's time.
func Monotonic() time.Duration { return kernel.Monotonic() }

// HoldAddress adds an address to the interface whose subnet or route covers it,
// or refreshes it there. The kernel removes it after lifetime, rounded up to
// whole seconds; zero means never. An address that the host has configured by
// itself is refused.
func HoldAddress(prefix netip.Prefix, lifetime time.Duration) error {
	return floating.Hold(prefix, lifetime)
}

// AnnounceAddress points the neighbours' caches at this host, by gratuitous ARP
// or an unsolicited neighbour advertisement. Either can be lost, so repeat it.
func AnnounceAddress(prefix netip.Prefix) error { return floating.Announce(prefix) }

// DropAddress removes an address that HoldAddress added, and never any other.
func DropAddress(prefix netip.Prefix) error { return floating.Drop(prefix) }
