// Package testhost runs real Debian systems under systemd for tests.
//
// A [Lab] is a private network with an outside observer on it. Each [Host] is
// a systemd-nspawn container with a disk, cgroup and network namespace of its
// own, so a test can reboot it, cut its power or pull its cable without
// touching the machine that runs the test.
//
//	lab := testhost.NewLab(t)
//	alpha := lab.Boot("alpha")
//	alpha.MustRun("systemctl", "start", "nginx")
//	page, err := lab.Observer.Get("http://" + alpha.IP)
//
// Methods that return neither an error nor a [Result] fail the lab's test when
// they cannot do their job, so call them from that test's goroutine.
package testhost

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// A Lab is one isolated network of hosts. Any number of labs can run at once,
// from any number of processes; all use the same addresses.
type Lab struct {
	// Observer stands outside the hosts, on their network.
	Observer *Observer

	t      testing.TB
	place  place
	rootFS string

	mu    sync.Mutex
	names []string // of the hosts and cells, by number
	hosts []*Host
}

// NewLab creates an empty lab that is removed when the test ends. Its hosts
// have the given Debian packages besides the usual ones. Where hosts cannot
// run, it calls [Unavailable].
func NewLab(t testing.TB, extraPackages ...string) *Lab {
	t.Helper()
	if err := checkMachine(); err != nil {
		Unavailable(t, err.Error())
	}
	lab := &Lab{t: t}
	cache, err := cacheDir()
	lab.must(err)
	lab.rootFS, err = rootFS(cache, extraPackages)
	lab.must(err)

	var ownership *os.File
	lab.place, ownership, err = claimPlace(filepath.Join(cache, "labs"))
	lab.must(err)
	t.Cleanup(func() {
		defer ownership.Close()
		lab.close()
	})
	lab.must(lab.place.cgroup.create())
	lab.must(lab.createSwitch())
	lab.Observer = newObserver(lab)
	return lab
}

// Unavailable skips a test that this machine cannot run. With CI=true it fails
// the test instead, so that CI never passes by running nothing.
func Unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("cannot skip with CI=true: %s", reason)
	}
	t.Skip(reason)
}

func (l *Lab) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *Lab) close() {
	for _, host := range l.hosts {
		if l.t.Failed() {
			l.t.Logf("end of the journal of %s:\n%s", host.Name, host.journalTail())
		}
		if err := host.cutPower(); err != nil {
			l.t.Error(err)
		}
	}
	if err := l.place.remove(); err != nil {
		l.t.Errorf("cannot clean up the lab: %v", err)
	}
}

// A place is everything that a lab has on the real machine. All of it follows
// from the directory's name, so another process can remove it.
type place struct {
	name   string // also the name of the switch's network namespace
	dir    string
	cgroup cgroup
}

func placeAt(dir string) (place, error) {
	mount, err := cgroupMount()
	name := filepath.Base(dir)
	return place{name: name, dir: dir, cgroup: cgroup(mount).child(name)}, err
}

const (
	placePrefix = "rel-lab-"
	ownerFile   = "owner.lock"
)

// claimPlace makes a new place, which is owned while the file stays open. It
// first removes the places of test processes that were killed.
func claimPlace(labs string) (place, *os.File, error) {
	lock, err := lockFile(labs + ".lock")
	if err != nil {
		return place{}, nil, err
	}
	defer lock.Close()
	if err := sweep(labs); err != nil {
		return place{}, nil, err
	}
	p, err := placeAt(filepath.Join(labs, placePrefix+strings.ToLower(rand.Text()[:10])))
	if err != nil {
		return place{}, nil, err
	}
	if err := os.Mkdir(p.dir, 0o700); err != nil {
		return place{}, nil, err
	}
	ownership, err := lockFile(filepath.Join(p.dir, ownerFile))
	return p, ownership, err
}

func sweep(labs string) error {
	dirs, err := filepath.Glob(filepath.Join(labs, placePrefix+"*"))
	if err != nil {
		return err
	}
	for _, dir := range dirs {
		ownership, err := flock(filepath.Join(dir, ownerFile), unix.LOCK_EX|unix.LOCK_NB)
		if err != nil {
			continue // its owner lives, or has just removed it
		}
		abandoned, err := placeAt(dir)
		if err == nil {
			err = abandoned.remove()
		}
		ownership.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

func (p place) remove() error {
	if err := p.cgroup.destroy(); err != nil {
		return err
	}
	namespaces, err := filepath.Glob(namespacePath(p.name) + "*")
	if err != nil {
		return err
	}
	for _, path := range namespaces {
		if err := deleteNamespace(filepath.Base(path)); err != nil {
			return err
		}
	}
	disks, err := filepath.Glob(filepath.Join(p.dir, "*", diskMount))
	if err != nil {
		return err
	}
	for _, disk := range disks {
		if err := unix.Unmount(disk, unix.MNT_DETACH); err != nil && !errors.Is(err, unix.EINVAL) {
			return &os.PathError{Op: "unmount", Path: disk, Err: err}
		}
		if err := os.RemoveAll(filepath.Dir(disk)); err != nil {
			return err
		}
	}
	// Once the owner file is gone a sweep may create it anew, so try again.
	return poll(func() error { return os.RemoveAll(p.dir) })
}
