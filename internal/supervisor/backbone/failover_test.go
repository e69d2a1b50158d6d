package backbone

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"
)

const hostVariable = "REL_TEST_HOST"

// TestMain lets a test run a host as a process of its own, which it can freeze.
func TestMain(m *testing.M) {
	if encoded := os.Getenv(hostVariable); encoded != "" {
		var config Config
		if err := json.Unmarshal([]byte(encoded), &config); err != nil {
			panic(err)
		}
		config.Logger = testLogger(config.Node)
		b, err := Open(context.Background(), config)
		if err != nil {
			panic(err)
		}
		_, _ = io.Copy(io.Discard, os.Stdin) // until the test ends, or stops this host
		_ = b.Close()
		return
	}
	os.Exit(m.Run())
}

// testLogger shows a host's log if REL_TEST_LOG is set.
func testLogger(node string) *slog.Logger {
	if os.Getenv("REL_TEST_LOG") == "" {
		return nil
	}
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("node", node)
}

type process struct {
	*os.Process
	config Config
	input  io.Closer
}

func (p process) stop(t testing.TB) {
	must(t, p.input.Close())
	_, err := p.Wait()
	must(t, err)
}

// freeze is as silent as a power cut.
func (p process) freeze(t testing.TB) {
	must(t, p.Signal(syscall.SIGSTOP))
	eventually(t, "the host is frozen", func() bool {
		_, err := syscall.Wait4(p.Pid, nil, syscall.WUNTRACED, nil)
		return err == nil
	})
}

func spawn(t testing.TB, config Config) process {
	config.Logger = nil
	encoded, err := json.Marshal(config)
	must(t, err)
	child := exec.Command(os.Args[0])
	child.Env = append(os.Environ(), hostVariable+"="+string(encoded))
	child.Stderr = os.Stderr
	input, err := child.StdinPipe()
	must(t, err)
	must(t, child.Start())
	t.Cleanup(func() { _ = child.Process.Kill(); _ = child.Wait() })
	return process{child.Process, config, input}
}

// separateVoters returns a client of three voters that run as processes.
func separateVoters(t testing.TB) (*Backbone, map[string]process) {
	s := newSite(t)
	hosts := s.three()
	client := s.join(hosts[0], false)
	voters := map[string]process{}
	for _, b := range hosts {
		must(t, b.Close())
	}
	for _, b := range hosts {
		voters[b.config.Node] = spawn(t, b.config)
	}
	return client, voters
}

// leaderOf waits until so many voters follow one leader.
func leaderOf(t testing.TB, client *Backbone, voters int) (leader string) {
	eventually(t, "the voters agree on a leader", func() bool {
		leader = client.Cluster().Leader
		return leader != "" && client.followers(func(named string) bool { return named == leader }) == voters
	})
	return leader
}

// loseLeader freezes the leader, and times the next record from append to delivery.
func loseLeader(t testing.TB, client *Backbone, voters map[string]process) ([]Record, time.Duration) {
	leader := leaderOf(t, client, len(voters))
	records := write(t, client, 3)
	lost := time.Now()
	voters[leader].freeze(t)
	records = append(records, write(t, client, 1)...)
	expectLog(t, client, records)
	took := time.Since(lost)
	must(t, voters[leader].Signal(syscall.SIGCONT))
	return records, took
}

// With nats-server's own timers no election can end within 3 s of the loss, so one quicker round shows that ours are in force.
func TestFastElection(t *testing.T) {
	t.Parallel()
	client, voters := separateVoters(t)
	var want []Record
	var times []time.Duration
	for len(times) < 3 || len(times) < 8 && slices.Min(times) > 2*time.Second {
		records, took := loseLeader(t, client, voters)
		want, times = append(want, records...), append(times, took)
	}
	if slices.Min(times) > 2*time.Second {
		t.Errorf("appends resumed after %v", times)
	}
	expectLog(t, restart(t, client), want)
}

func BenchmarkLeaderLoss(bench *testing.B) {
	client, voters := separateVoters(bench)
	var times []time.Duration
	for bench.Loop() {
		_, took := loseLeader(bench, client, voters)
		times = append(times, took)
	}
	slices.Sort(times)
	bench.ReportMetric(float64(times[len(times)/2].Milliseconds()), "median-ms")
	bench.ReportMetric(float64(times[len(times)-1].Milliseconds()), "worst-ms")
}

func BenchmarkReplicatedAppend(bench *testing.B) {
	client, _ := separateVoters(bench)
	write(bench, client, 1)
	data := make([]byte, 200)
	for bench.Loop() {
		_, err := client.Append(context.Background(), data)
		must(bench, err)
	}
}

func TestKilledVotersLoseNothing(t *testing.T) {
	t.Parallel()
	client, voters := separateVoters(t)
	finish := keepWriting(t, client)
	random := rand.New(rand.NewPCG(4, 4))
	for range 4 {
		// One, two or all three die in the middle of the writing.
		for _, i := range random.Perm(3)[:1+random.IntN(3)] {
			name := string(rune('a' + i))
			must(t, voters[name].Kill())
			_, err := voters[name].Wait()
			must(t, err)
			voters[name] = spawn(t, voters[name].config)
		}
		write(t, client, 5)
	}
	want := finish()
	expectLog(t, restart(t, client), want)
}
