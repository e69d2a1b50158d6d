package testhost

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// basePackages are on every host. php-fpm stands for third-party daemons that
// speak all of sd_notify: READY=1, STATUS= and WATCHDOG=1.
var basePackages = []string{
	"systemd", "systemd-sysv", "dbus", "nginx", "php-fpm",
	"curl", "iproute2", "iputils-ping", "nftables", "procps", "socat",
}

// finishRootFS runs in the new root. It leaves a machine with no identity, on
// which nothing but the base system starts until a test enables it.
const finishRootFS = `set -e
cd /etc/systemd/system
rm -rf timers.target.wants getty.target.wants
find multi-user.target.wants -type l ! -name '*.target' -delete
ln -s /dev/null console-getty.service
: > /etc/machine-id
: > /etc/resolv.conf
rm -f /etc/hostname /var/lib/dbus/machine-id /etc/apt/apt.conf.d/99mmdebstrap
printf '127.0.0.1 localhost\n::1 localhost\n' > /etc/hosts
`

// rootFS returns the directory that holds a Debian system with the base
// packages and the extra ones, building it if this is the first use.
func rootFS(cache string, extra []string) (string, error) {
	packages := strings.Join(slices.Concat(basePackages, extra), ",")
	release, err := output("sh", "-c", `. /etc/os-release && echo "$VERSION_CODENAME"`)
	if err != nil {
		return "", err
	}
	key := sha256.Sum256([]byte(packages + finishRootFS))
	dir := filepath.Join(cache, fmt.Sprintf("%s-%x", release, key[:6]))

	lock, err := lockFile(dir + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}

	partial := dir + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return "", err
	}
	if err := bootstrap(partial, release, packages); err != nil {
		return "", err
	}
	return dir, os.Rename(partial, dir)
}

func bootstrap(dir, release, packages string) error {
	sources, err := debianSources()
	if err != nil {
		return err
	}
	options, err := output("apt-config", "dump", "--no-empty",
		"Acquire::http", "Acquire::https", "Acquire::Retries", "Acquire::Check-Valid-Until", "Acquire::Check-Date")
	if err != nil {
		return err
	}
	// mmdebstrap mounts /dev and /proc in dir. In a namespace of its own they
	// cannot outlive a killed build, so removing dir is always safe.
	args := []string{"--mount", "mmdebstrap", "--variant=apt", "--include=" + packages, "--dpkgopt=force-unsafe-io"}
	for option := range strings.Lines(options) {
		args = append(args, "--aptopt="+strings.TrimSpace(option))
	}
	if _, err := output("unshare", slices.Concat(args, []string{release, dir}, sources)...); err != nil {
		return err
	}
	_, err = output("chroot", dir, "sh", "-c", finishRootFS)
	return err
}

// debianSources lists the machine's own apt sources for Debian, leaving out
// those of third parties.
func debianSources() ([]string, error) {
	targets, err := output("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main",
		"Created-By: Packages", "Origin: Debian", "Component: main")
	if err != nil {
		return nil, err
	}
	if targets == "" {
		return nil, errors.New("apt knows no Debian source; run apt-get update")
	}
	sources := strings.Split(targets, "\n")
	slices.Sort(sources)
	return slices.Compact(sources), nil
}
