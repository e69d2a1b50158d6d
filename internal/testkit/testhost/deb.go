package testhost

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
)

var (
	currentDeb = sync.OnceValues(func() (string, error) { return buildDeb("test-deb", "rel.deb") })
	nextDeb    = sync.OnceValues(func() (string, error) { return buildDeb("test-deb-next", "rel-next.deb") })
)

// Deb returns the package under test: the file named by REL_DEB, or else one
// built from the checkout, once in each test process.
func Deb(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("REL_DEB"); path != "" {
		return path
	}
	return mustPath(t, currentDeb)
}

// NextDeb returns a package of the checkout with a higher version, to upgrade to.
func NextDeb(t testing.TB) string {
	t.Helper()
	return mustPath(t, nextDeb)
}

// Checkout returns the root of the source tree.
func Checkout(t testing.TB) string {
	t.Helper()
	return mustPath(t, checkout)
}

func mustPath(t testing.TB, find func() (string, error)) string {
	t.Helper()
	path, err := find()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func checkout() (string, error) {
	goMod, err := output("go", "env", "GOMOD")
	return filepath.Dir(goMod), err
}

func buildDeb(target, file string) (string, error) {
	root, err := checkout()
	if err != nil {
		return "", err
	}
	_, err = output("make", "-C", root, target)
	return filepath.Join(root, ".cache", file), err
}

// Install installs the package under test, which starts reld.
func (h *Host) Install() {
	h.lab.t.Helper()
	h.InstallDeb(Deb(h.lab.t))
}

// InstallDeb installs, or upgrades to, a package file on the real machine.
func (h *Host) InstallDeb(local string) {
	h.lab.t.Helper()
	const path = "/tmp/package.deb"
	h.CopyIn(local, path)
	h.MustRun("sh", "-ec", `dpkg --install "$0"; rm "$0"`, path)
}
