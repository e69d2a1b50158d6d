package backbone

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

func storedBytes(config Config) (size int64) {
	blocks, _ := filepath.Glob(filepath.Join(config.Dir, "log/*/*/store/jetstream/*/streams/LOG/msgs/*.blk"))
	for _, block := range blocks {
		if info, err := os.Stat(block); err == nil {
			size += info.Size()
		}
	}
	return size
}

// loseLeaderDuringCatchUp leaves a voter so far behind that it needs a copy of the
// leader's stream, freezes the leader as that begins to arrive, and times the next append.
func loseLeaderDuringCatchUp(t testing.TB, client *Backbone, voters map[string]process) time.Duration {
	leaderOf(t, client, 3)
	voters["c"].stop(t)
	for range 200 {
		_, err := client.Append(deadline(t), make([]byte, 64<<10))
		must(t, err)
	}
	// A voter that stops in good order discards the Raft log that c would need.
	for _, name := range []string{"a", "b"} {
		voters[name].stop(t)
		voters[name] = spawn(t, voters[name].config)
	}
	write(t, client, 1)
	leader, config := leaderOf(t, client, 2), voters["c"].config
	before := storedBytes(config)
	voters["c"] = spawn(t, config)
	eventually(t, "the copy begins", func() bool { return storedBytes(config) > before })
	lost := time.Now()
	voters[leader].freeze(t)
	write(t, client, 1)
	took := time.Since(lost)
	t.Logf("c has %d of 12800 KiB, and appends resumed after %v", (storedBytes(config)-before)>>10, took)
	must(t, voters[leader].Signal(syscall.SIGCONT))
	return took
}

func BenchmarkLeaderLossDuringCatchUp(bench *testing.B) {
	client, voters := separateVoters(bench)
	var worst time.Duration
	for bench.Loop() {
		worst = max(worst, loseLeaderDuringCatchUp(bench, client, voters))
	}
	bench.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
}
