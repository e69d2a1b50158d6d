package backbone

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"rel/internal/supervisor/backbone/internal/roster"
)

// site hands out hosts on a loopback subnet of its own.
type site struct {
	t      testing.TB
	subnet [2]byte
	hosts  byte
	config Config
}

func newSite(t testing.TB) *site {
	return &site{t: t, subnet: [2]byte{byte(1 + rand.IntN(250)), byte(rand.IntN(250))}}
}

func (s *site) next() (string, netip.Addr) {
	s.hosts++
	return string('a' + rune(s.hosts-1)), netip.AddrFrom4([4]byte{127, s.subnet[0], s.subnet[1], s.hosts})
}

func (s *site) lone() (*Backbone, netip.Addr) {
	config := s.config
	var address netip.Addr
	config.Node, address = s.next()
	return start(s.t, config), address
}

func (s *site) found() *Backbone {
	b, address := s.lone()
	must(s.t, b.InitCluster(deadline(s.t), address))
	return b
}

func (s *site) token(via *Backbone, voter bool) string {
	token, err := via.Token(deadline(s.t), voter, time.Minute)
	must(s.t, err)
	return token
}

func (s *site) join(via *Backbone, voter bool) *Backbone {
	b, address := s.lone()
	must(s.t, b.Join(deadline(s.t), s.token(via, voter), address))
	return b
}

func (s *site) three() []*Backbone {
	a := s.found()
	hosts := []*Backbone{a, s.join(a, true), s.join(a, true)}
	expectVoters(s.t, "abc", hosts...)
	return hosts
}

func voterNames(b *Backbone) string {
	var names string
	for _, m := range b.roster().Voters() {
		names += m.Name
	}
	return names
}

func expectVoters(t testing.TB, names string, hosts ...*Backbone) {
	t.Helper()
	for _, b := range hosts {
		eventually(t, fmt.Sprintf("%s sees the voters %s at work", b.config.Node, names), func() bool {
			_, tail := b.current()
			own, _ := b.ownLeader(tail)
			return voterNames(b) == names && b.Cluster().Quorum && !has(b, VoterUnreachable) && (own != "" || !strings.Contains(names, b.config.Node))
		})
	}
}

// keepWriting appends from b until the returned function is called, which gives what was acknowledged.
func keepWriting(t *testing.T, b *Backbone) func() []Record {
	ctx, stop := context.WithCancel(context.Background())
	var writer sync.WaitGroup
	var acknowledged []Record
	writer.Go(func() {
		for i := 0; pause(ctx, nil, 5*time.Millisecond) == nil; i++ {
			data := fmt.Appendf(nil, "busy %d", i)
			if position, err := b.Append(ctx, data); err == nil {
				acknowledged = append(acknowledged, Record{Position: position, Node: b.config.Node, Data: data})
			} else if ctx.Err() == nil {
				t.Errorf("append %d: %v", i, err)
			}
		}
	})
	finish := func() []Record { stop(); writer.Wait(); return acknowledged }
	t.Cleanup(func() { finish() })
	return finish
}

func ordered(lists ...[]Record) []Record {
	return slices.SortedFunc(slices.Values(slices.Concat(lists...)), func(x, y Record) int { return int(x.Position) - int(y.Position) })
}

func TestGrowAndShrinkUnderLoad(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, address := s.lone()
	want := write(t, a, 5)
	lineage := a.Cluster().ID
	must(t, a.InitCluster(deadline(t), address))
	b := s.join(a, true)
	if m := b.Cluster().Members[1]; m.Voter || !m.WaitingToVote || !has(b, NoFaultTolerance) {
		t.Fatalf("second host: %+v, %v", m, b.Health())
	}
	client := s.join(a, false)
	finish := keepWriting(t, client)
	followed := make(chan Record, 1<<16)
	go func() {
		_ = client.Follow(deadline(t), 0, func(next []Record) {
			for _, r := range next {
				followed <- r
			}
		})
	}()

	d := s.join(a, true)
	expectVoters(t, "abd", a, b, d, client)
	want = append(want, write(t, d, 3)...)
	e, f := s.join(b, true), s.join(d, false)
	must(t, b.Promote(deadline(t), "f"))
	expectVoters(t, "abdef", a, b, d, e, f, client)
	want = append(want, write(t, f, 3)...)

	must(t, a.Leave(deadline(t)))
	expectVoters(t, "bde", b, d, e, f, client)
	must(t, d.Close())
	must(t, b.Remove(deadline(t), "d"))
	expectVoters(t, "bef", b, e, f, client)
	must(t, b.Remove(deadline(t), "e"))
	expectVoters(t, "b", b, f, client)
	eventually(t, "the removed host knows", func() bool { return has(e, NotAMember) })
	must(t, e.Leave(deadline(t)))

	want = ordered(want, finish(), write(t, b, 1))
	for _, host := range []*Backbone{b, f, client, restart(t, b)} {
		if host != b {
			expectLog(t, host, want)
		}
	}
	for position := Position(1); position <= want[len(want)-1].Position; position++ {
		select {
		case r := <-followed:
			if r.Position != position {
				t.Fatalf("a follower got %d in place of %d", r.Position, position)
			}
		case <-time.After(patience):
			t.Fatalf("a follower stopped before %d", position)
		}
	}
	if last, err := a.Last(deadline(t)); last != 0 || err != nil || a.Cluster().Clustered || a.Cluster().ID == lineage || f.Cluster().ID != lineage {
		t.Errorf("after leaving: last %d, %v, %+v", last, err, a.Cluster())
	}
	if n := b.files.generations(lineage); len(n) != 1 {
		t.Errorf("generations left on disk: %v", n)
	}
}

func TestInterruptedGrowthResumes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	want := write(t, a, 50)
	b, c := s.join(a, true), s.join(a, false)
	must(t, a.Promote(deadline(t), "c"))
	eventually(t, "the move is agreed", func() bool { return a.roster().Move != nil || a.roster().Replicated() })
	a = restart(t, a)
	eventually(t, "c votes", func() bool { return c.roster().Replicated() })
	c, a = restart(t, c), restart(t, a)
	expectVoters(t, "abc", a, b, c)
	must(t, a.Close())
	expectLog(t, restart(t, c), want)
}

func TestDamagedVoterResyncs(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	want := write(t, a, 20)
	hosts := []*Backbone{a, s.join(a, true), s.join(a, true)}
	expectVoters(t, "abc", hosts...)
	for i, damage := range []func(dir string){
		func(dir string) { must(t, os.RemoveAll(dir)) },
		func(dir string) { harm(t, dir, ".blk", scribble); harm(t, dir, "history", scribble) },
		func(dir string) { harm(t, dir, ".blk", func(path string) error { return os.Truncate(path, 100) }) },
	} {
		want = append(want, write(t, hosts[i], 20)...)
		must(t, hosts[i].Close())
		damage(hosts[i].files.generation(hosts[i].roster()))
		want = append(want, write(t, hosts[(i+1)%3], 5)...)
		hosts[i] = start(t, hosts[i].config)
		expectLog(t, hosts[i], want)
		eventually(t, fmt.Sprintf("voter %d has its own whole copy", i), func() bool { return holdsCopy(hosts[i], want[len(want)-1].Position) })
		expectVoters(t, "abc", hosts...)
	}
	for _, b := range hosts {
		expectLog(t, b, want)
	}
}

// holdsCopy reports whether b can read the log up to end without another host.
func holdsCopy(b *Backbone, end Position) bool {
	rep := b.replica.Load()
	if rep == nil {
		return false
	}
	var n Position
	for _, err := range retained(end, func(after Position) (page, error) { return rep.read(context.Background(), after) }) {
		if err == nil {
			n++
		}
	}
	return n == end
}

// A wiped voter and one that missed some records are a majority, but must not carry on without those records.
func TestWipedVoterErasesNothing(t *testing.T) {
	t.Parallel()
	hosts := newSite(t).three()
	a, b, c := hosts[0], hosts[1], hosts[2]
	want := write(t, a, 3)
	must(t, c.Close())
	want = append(want, write(t, a, 10)...)
	must(t, errors.Join(a.Close(), b.Close(), os.RemoveAll(b.files.store(b.roster()))))
	b, c = start(t, b.config), start(t, c.config)
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Second)
	defer cancel()
	if position, err := c.Append(ctx, []byte("too early")); err == nil {
		t.Fatalf("appended at %d without the only whole copy", position)
	}
	if !has(b, StoreUnavailable) || has(c, StoreUnavailable) {
		t.Errorf("the empty voter has the problems %v, and the other %v", b.Health(), c.Health())
	}
	a = start(t, a.config)
	want = append(want, write(t, c, 1)...)
	for _, host := range []*Backbone{a, b, c} {
		expectLog(t, host, want)
	}
	eventually(t, "the empty voter is healthy", func() bool { return !has(b, StoreUnavailable) })
}

func TestForceAlone(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	hosts := s.three()
	a, b, c := hosts[0], hosts[1], hosts[2]
	want := write(t, a, 10)
	expectLog(t, c, want)
	eventually(t, "c has stored it all", func() bool { return holdsCopy(c, 10) })
	_, err := c.FetchSnapshot(deadline(t))
	must(t, err)
	must(t, c.SaveSnapshot(Snapshot{Position: 4, Data: []byte("four")}))
	if c.ForceAlone(deadline(t)) == nil {
		t.Fatal("a working cluster was split")
	}
	must(t, errors.Join(a.Close(), b.Close()))
	c = restart(t, c)
	old := c.Cluster()
	if !has(c, NoQuorum) {
		t.Errorf("health: %v", c.Health())
	}
	must(t, c.ForceAlone(deadline(t)))
	if now := c.Cluster(); now.ID == old.ID || now.Version <= old.Version || len(now.Members) != 1 || !now.Clustered {
		t.Fatalf("%+v after %+v", now, old)
	}
	if snapshot, err := c.LatestSnapshot(); err != nil || string(snapshot.Data) != "four" {
		t.Errorf("snapshot %v, %v", snapshot, err)
	}
	a, _ = start(t, a.config), start(t, b.config)
	write(t, a, 2) // the old majority comes back and goes its own way
	want = append(want, write(t, c, 1)...)
	if want[10].Position != 11 {
		t.Errorf("the new cluster went on at %d", want[10].Position)
	}
	expectLog(t, s.join(c, false), want)
}

func TestJoinerStartsFromSnapshot(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.MaxLogBytes = 12 << 20
	a := s.found()
	for range 4 {
		_, err := a.Append(deadline(t), make([]byte, 4<<20))
		must(t, err)
	}
	saved := Snapshot{Position: 4, Data: bytes.Repeat([]byte("state"), 1<<19)}
	must(t, a.SaveSnapshot(saved))

	b, address := s.lone()
	write(t, b, 1)
	following, ended := make(chan struct{}), make(chan error, 1)
	go func() { ended <- b.Follow(deadline(t), 0, func([]Record) { close(following) }) }()
	<-following
	must(t, b.Join(deadline(t), s.token(a, false), address))
	if followErr, saveErr := <-ended, b.SaveSnapshot(Snapshot{Position: 1}); !errors.Is(followErr, ErrNewLineage) || !errors.Is(saveErr, ErrNewLineage) {
		t.Fatalf("after joining, Follow: %v; SaveSnapshot: %v", followErr, saveErr)
	}
	if _, err := collect(t, b, 0, 4); !errors.Is(err, ErrGap) {
		t.Fatalf("following from the start: %v", err)
	}
	fetched, err := b.FetchSnapshot(deadline(t))
	if err != nil || fetched.Position != 4 || !bytes.Equal(fetched.Data, saved.Data) {
		t.Fatalf("fetched %d bytes at %d: %v", len(fetched.Data), fetched.Position, err)
	}
	must(t, b.SaveSnapshot(fetched))
	largest := Record{Node: "b", Data: bytes.Repeat([]byte("x"), MaxRecord)}
	largest.Position, err = b.Append(deadline(t), largest.Data)
	must(t, err)
	expectLog(t, b, []Record{largest})
	eventually(t, "the lone log is set aside", func() bool {
		aside, _ := os.ReadDir(b.config.Dir + "/aside")
		return len(aside) == 1
	})
}

func TestTokens(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	used := s.token(a, false)
	expired, err := a.Token(deadline(t), false, time.Nanosecond)
	must(t, err)

	// The first attempt is admitted, but the host never hears so.
	b, address := s.lone()
	must(t, b.commit(func(s *state) error { s.Key = bytes.Repeat([]byte{7}, 32); return nil }))
	parsed, err := roster.ParseToken(used)
	must(t, err)
	before, _ := b.current()
	_, err = apply(deadline(t), before, parsed, address)
	must(t, err)
	b = restart(t, b)
	must(t, b.Join(deadline(t), used, address))

	c, address := s.lone()
	for name, token := range map[string]string{"used": used, "expired": expired} {
		if err := c.Join(deadline(t), token, address); !errors.Is(err, roster.ErrToken) {
			t.Errorf("%s token: %v", name, err)
		}
	}
	if err := c.Join(deadline(t), used[:len(used)/2], address); err == nil || c.Cluster().Clustered {
		t.Errorf("half a token: %v", err)
	}
	if _, err := b.Token(deadline(t), true, time.Minute); !errors.Is(err, errNotVoter) {
		t.Errorf("a token from a non-voter: %v", err)
	}
	if err := start(t, Config{Node: "b"}).Join(deadline(t), s.token(a, false), address); err == nil || !strings.Contains(err.Error(), "has a node named b") {
		t.Errorf("a second b: %v", err)
	}
}

func TestCertificatesRenew(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.config.CertificateLifetime = 3 * time.Second
	a := s.found()
	b := s.join(a, false)
	must(t, b.Close())
	// Two renewals on a take longer than the life of b's certificate.
	for range 3 {
		old := a.identity().Chain[0]
		eventually(t, "the voter renews", func() bool { return !bytes.Equal(a.identity().Chain[0], old) })
	}
	expectLog(t, a, write(t, start(t, b.config), 1))
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	want := append(write(t, a, 5), write(t, s.join(a, false), 5)...)
	must(t, a.SaveSnapshot(Snapshot{Position: 7, Data: []byte("seven")}))
	var backup bytes.Buffer
	must(t, a.Backup(deadline(t), &backup))
	if err := a.Restore(deadline(t), bytes.NewReader(backup.Bytes())); !errors.Is(err, errClustered) {
		t.Errorf("restoring in a cluster: %v", err)
	}

	fresh, _ := s.lone()
	own := write(t, fresh, 1)
	for cut := 0; cut < backup.Len(); cut += 37 {
		if fresh.Restore(deadline(t), bytes.NewReader(backup.Bytes()[:cut])) == nil {
			t.Fatalf("the first %d bytes of a backup were restored", cut)
		}
	}
	expectLog(t, fresh, own)
	must(t, fresh.Restore(deadline(t), &backup))
	fresh = restart(t, fresh)
	expectLog(t, fresh, append(want, write(t, fresh, 1)...))
	if snapshot, err := fresh.LatestSnapshot(); err != nil || snapshot.Position != 7 {
		t.Errorf("snapshot %v, %v", snapshot, err)
	}
}

func TestLogStaysPutUntilACandidateCanVote(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.found()
	b := s.join(a, true)
	c, address := s.lone()
	squatter, err := net.Listen("tcp", netip.AddrPortFrom(address, DefaultPort+1).String())
	must(t, err)
	defer squatter.Close()
	must(t, c.Join(deadline(t), s.token(a, true), address))
	eventually(t, "both ends say what is wrong", func() bool { return has(a, CandidateUnreachable) && has(c, CannotListen) })
	want := write(t, c, 1)
	must(t, squatter.Close())
	expectVoters(t, "abc", a, b, c)
	expectLog(t, b, want)
}
