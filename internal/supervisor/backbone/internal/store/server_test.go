package store

import (
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// unreachedPeers are those of a replica that has started before the other voters.
func unreachedPeers(t *testing.T) *Peers {
	t.Helper()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = silent.Close() })
	other := netip.MustParseAddrPort(silent.Addr().String())
	return &Peers{Cluster: "test", Listen: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), other.Port()), Routes: []netip.AddrPort{other}}
}

// A replica cuts its stream back after a crash. If it then discarded its store, the loss of one more voter would stop the log.
func TestOnlyAReplicaMayLoseItsNewestFile(t *testing.T) {
	for name, c := range map[string]struct {
		replica   bool
		deleted   string
		condemned bool
	}{
		"a lone store's newest file": {false, "2.blk", true},
		"a replica's newest file":    {true, "2.blk", false},
		"a replica's whole stream":   {true, "..", true},
	} {
		t.Run(name, func(t *testing.T) {
			config := Config{Dir: t.TempDir(), Node: "a", Logger: slog.New(slog.DiscardHandler), MaxBytes: 1 << 20}
			if c.replica {
				config.Peers = unreachedPeers(t)
			}
			s, err := Open(config)
			must(t, err)
			defer s.Close()
			dir := blockDir(config.Dir)
			must(t, os.MkdirAll(dir, 0o700))
			for _, block := range []string{"1.blk", "2.blk"} {
				must(t, os.WriteFile(filepath.Join(dir, block), nil, 0o600))
			}
			must(t, s.CheckFiles())
			must(t, os.RemoveAll(filepath.Join(dir, c.deleted)))
			if err := s.CheckFiles(); (err != nil) != c.condemned {
				t.Errorf("the store's fault is %v", err)
			}
		})
	}
}
