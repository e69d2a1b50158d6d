package tenure

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"rel/internal/notice"
	"rel/internal/units"
	"rel/internal/units/host"
)

// An announcement can be lost, so it is made several times.
const (
	announcements    = 4
	announceInterval = 250 * time.Millisecond
)

// Addresses keeps floating addresses on this host for as long as the lease
// lasts, and no longer: the kernel and the lease's guard both remove them.
type Addresses struct {
	lease      units.Lease
	logger     *slog.Logger
	leaseMoved notice.Signal

	mu sync.Mutex
	// held gives, for each address, the announcements still to make.
	held      map[netip.Prefix]int
	announced time.Time
}

func newAddresses(lease units.Lease, logger *slog.Logger) *Addresses {
	return &Addresses{lease: lease, logger: logger, leaseMoved: notice.New(), held: map[netip.Prefix]int{}}
}

// Hold adds an address, and announces it.
func (a *Addresses) Hold(address netip.Prefix) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.held[address] = 0
	err := a.cover()
	if err == nil {
		err = a.put(address)
	}
	if err != nil {
		delete(a.held, address)
		return err
	}
	a.announceSoon(address)
	return nil
}

// Announce points the neighbours at an address that is held.
func (a *Addresses) Announce(address netip.Prefix) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, held := a.held[address]; held {
		a.announceSoon(address)
	}
}

// Drop removes an address.
func (a *Addresses) Drop(address netip.Prefix) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, held := a.held[address]
	delete(a.held, address)
	if err := host.DropAddress(address); err != nil || !held {
		return err
	}
	return a.cover()
}

// DropAll removes every address that is held.
func (a *Addresses) DropAll() {
	a.mu.Lock()
	held := slices.Collect(maps.Keys(a.held))
	a.mu.Unlock()
	for _, address := range held {
		if err := a.Drop(address); err != nil {
			a.logger.Error("cannot remove "+address.String(), "error", err)
		}
	}
}

func (a *Addresses) cover() error { return a.lease.Cover(slices.Collect(maps.Keys(a.held))) }

func (a *Addresses) put(address netip.Prefix) error {
	until := a.lease.Held()
	if until == units.Forever {
		return host.HoldAddress(address, 0)
	}
	if left := until - host.SinceBoot(); left > 0 {
		return host.HoldAddress(address, left)
	}
	return units.ErrNoLease
}

func (a *Addresses) announceSoon(address netip.Prefix) {
	a.held[address], a.announced = announcements, time.Time{}
	a.leaseMoved.Raise()
}

func (a *Addresses) announceAll() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for address := range a.held {
		a.announceSoon(address)
	}
}

// forget keeps a new lease from bringing back the addresses of one that has lapsed.
func (a *Addresses) forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.held)
}

func (a *Addresses) run(ctx context.Context) {
	for wait := time.Duration(0); a.leaseMoved.Wait(ctx, wait); {
		if wait = 0; a.refresh() {
			wait = announceInterval
		}
	}
}

// refresh renews the addresses' lifetimes, and reports whether announcements are left to make.
func (a *Addresses) refresh() (more bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	announce := time.Since(a.announced) >= announceInterval
	for address, left := range a.held {
		err := a.put(address)
		if left > 0 && announce {
			a.held[address], a.announced = left-1, time.Now()
			if err == nil {
				err = host.AnnounceAddress(address)
			}
			if err != nil {
				a.logger.Warn("cannot announce "+address.String(), "error", err)
			}
		}
		more = more || a.held[address] > 0
	}
	return more
}
