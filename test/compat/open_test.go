package compat

import (
	"net"
	"os/exec"
	"path/filepath"
	"testing"

	"rel/internal/testkit/testhost"
)

// A membership holds its hosts' addresses, so every fixture's cluster has the same ones.
const (
	clusterNet  = "127.82.76."
	clusterPort = 17422
)

var clusterHosts = []string{"alpha", "beta", "gamma", "delta"}

// reserveAddresses waits for any other run of these tests on the machine.
func reserveAddresses(t *testing.T) {
	testhost.Eventually(t, "the cluster's addresses", func() error {
		lock, err := net.Listen("tcp", clusterNet+"1:17421")
		if err == nil {
			t.Cleanup(func() { lock.Close() })
		}
		return err
	})
}

// forEachRelease gives test a site with the content of each release's archive of that name.
func forEachRelease(t *testing.T, archive string, test func(t *testing.T, site string)) {
	releases, err := filepath.Glob("testdata/[0-9]*")
	if err != nil || len(releases) == 0 {
		t.Fatalf("there are no fixtures: %v", err)
	}
	for _, dir := range releases {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			site := newSite(t)
			run(t, exec.Command("tar", "--no-same-owner", "-xzf", filepath.Join(dir, archive), "-C", site))
			test(t, site)
		})
	}
}

func TestLoneHostOpens(t *testing.T) {
	forEachRelease(t, "lone.tar.gz", func(t *testing.T, site string) {
		alpha := startHost(t, site, "alpha")
		alpha.awaitFacts(site + "/facts.json")
		alpha.checkItGoesOn()
	})
}

func TestBackupRestores(t *testing.T) {
	forEachRelease(t, "lone.tar.gz", func(t *testing.T, site string) {
		alpha := startHost(t, newSite(t), "alpha")
		alpha.awaitAgent()
		alpha.relctl("restore", "--yes", site+"/rel.backup")
		alpha.awaitFacts(site + "/backup.json")
		alpha.checkItGoesOn()
	})
}

// After a year the certificates have expired, and this also tests that a cluster renews them all.
func TestClusterOpens(t *testing.T) {
	forEachRelease(t, "cluster.tar.gz", func(t *testing.T, site string) {
		reserveAddresses(t)
		var hosts []*host
		for _, name := range clusterHosts {
			hosts = append(hosts, startHost(t, site, name))
		}
		for _, h := range hosts {
			h.awaitSettled(len(hosts))
			h.awaitFacts(site + "/facts.json")
		}
		hosts[1].checkItGoesOn()
	})
}

// checkItGoesOn completes a change that was half made, which needs the old log to take new records.
func (h *host) checkItGoesOn() {
	h.t.Helper()
	written, err := h.PutStable(h.t.Context(), "undecided", []byte("half"))
	if err != nil || !written.InForce {
		h.t.Errorf("the second of two writes gave %+v, %v", written, err)
	}
}
