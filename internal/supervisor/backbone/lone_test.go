package backbone

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestLogSurvivesRestart(t *testing.T) {
	b := start(t, Config{Node: "odd name.*>"})
	want := write(t, b, 20)
	for _, data := range [][]byte{nil, bytes.Repeat([]byte("x"), MaxRecord)} {
		position, err := b.Append(deadline(t), data)
		must(t, err)
		want = append(want, Record{Position: position, Node: b.config.Node, Voter: true, Data: data})
	}
	if _, err := b.Append(deadline(t), make([]byte, MaxRecord+1)); err == nil {
		t.Error("an oversized record was accepted")
	}
	expectLog(t, b, want)
	b = restart(t, b)
	expectLog(t, b, append(want, write(t, b, 1)...))
	if last, err := b.Last(deadline(t)); last != 23 || err != nil || len(b.Health()) > 0 {
		t.Errorf("Last = %d, %v; health %v", last, err, b.Health())
	}
}

func TestOneAgentPerDirectory(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	if _, err := Open(deadline(t), b.config); !errors.Is(err, errLocked) {
		t.Fatalf("second Open: %v", err)
	}
}

func TestLockThatOutlivesItsAgentIsWaitedFor(t *testing.T) {
	t.Parallel()
	b := start(t, Config{})
	inherited, err := unix.FcntlInt(b.lock.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	must(t, err)
	must(t, b.Close())
	time.AfterFunc(lockPatience/10, func() { _ = unix.Close(inherited) })
	write(t, start(t, b.config), 1)
}

func TestCloseEndsCalls(t *testing.T) {
	b := start(t, Config{})
	write(t, b, 1)
	if err := b.Follow(deadline(t), 0, func([]Record) { _ = b.Close() }); !errors.Is(err, ErrClosed) {
		t.Errorf("Follow: %v", err)
	}
	if _, err := b.Append(deadline(t), nil); !errors.Is(err, ErrClosed) {
		t.Errorf("Append: %v", err)
	}
}

func TestTrimmedLogReplaysFromOldestSnapshot(t *testing.T) {
	b := start(t, Config{MaxLogBytes: 1 << 20})
	var last Position
	for i := range 100 {
		var err error
		last, err = b.Append(deadline(t), make([]byte, 32<<10))
		must(t, err)
		if i%4 == 0 {
			b.tendNow(t)
			must(t, b.SaveSnapshot(Snapshot{Position: last, Data: []byte("state")}))
		}
	}
	if _, err := collect(t, b, 0, last); !errors.Is(err, ErrGap) {
		t.Fatalf("following a trimmed log from its start: %v", err)
	}
	oldest, err := b.OldestSnapshot()
	must(t, err)
	if records, err := collect(t, b, oldest.Position, last); err != nil || len(records) < 16 {
		t.Errorf("from snapshot %d: %d records, %v", oldest.Position, len(records), err)
	}
	dir := b.files.snapshots(b.roster().Lineage)
	if n := len(dir.Positions()); n > 6 {
		t.Errorf("%d snapshots are kept", n)
	}
	must(t, os.Truncate(dir.Path(97), 25))
	if latest, err := b.LatestSnapshot(); err != nil || latest.Position != 93 || string(latest.Data) != "state" {
		t.Errorf("past a damaged snapshot: %v, %v", latest, err)
	}
}

func (b *Backbone) tendNow(t *testing.T) {
	b.keeping.Lock()
	defer b.keeping.Unlock()
	must(t, b.tend())
}

// harm applies damage to every file under dir whose name starts or ends with part.
func harm(t *testing.T, dir, part string, damage func(path string) error) {
	t.Helper()
	hit := false
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && (strings.HasSuffix(entry.Name(), part) || strings.HasPrefix(entry.Name(), part)) {
			err = damage(path)
			hit = hit || err == nil
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // nats-server goes on removing purged files after it has shut down.
		}
		return err
	}))
	if !hit {
		t.Fatalf("no file matches %q", part)
	}
}

func scribble(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for i := len(content) / 2; i < min(len(content), len(content)/2+64); i++ {
		content[i] ^= 0x55
	}
	return os.WriteFile(path, content, 0o600)
}

func TestDamageWhileStopped(t *testing.T) {
	for _, c := range []struct {
		name, part string
		damage     func(string) error
		whole      bool
	}{
		{"blocks deleted", ".blk", os.Remove, false},
		{"blocks scribbled", ".blk", scribble, false},
		{"blocks truncated", ".blk", func(path string) error { return os.Truncate(path, 700) }, false},
		{"metadata deleted", "meta.inf", os.Remove, true},
		{"metadata scribbled", "meta.inf", scribble, true},
		{"index scribbled", "index.db", scribble, true},
		{"membership scribbled", "membership", scribble, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := start(t, Config{})
			want := write(t, b, 40)
			must(t, b.Close())
			harm(t, b.config.Dir, c.part, c.damage)
			b = start(t, b.config)
			var next Position
			eventually(t, "an append succeeds", func() bool {
				next, _ = b.Append(deadline(t), []byte("next"))
				return next != 0
			})
			if next != 41 {
				t.Fatalf("the next position is %d", next)
			}
			if c.whole {
				expectLog(t, b, want)
			}
			for after := Position(0); after < next; {
				records, err := collect(t, b, after, next)
				for _, r := range records {
					if r.Position < next && !bytes.Equal(r.Data, want[r.Position-1].Data) {
						t.Fatalf("record %d has changed", r.Position)
					}
				}
				after = next
				if gap := new(GapError); errors.As(err, &gap) {
					after = gap.Resume - 1
				} else {
					must(t, err)
				}
			}
		})
	}
}

func TestDirectoryDeletedWhileRunning(t *testing.T) {
	b := start(t, Config{Dir: filepath.Join(t.TempDir(), "backbone")})
	// A record that the keeper finds in the store before its append returns is not kept in memory.
	b.keeping.Lock()
	want := write(t, b, 10)
	b.keeping.Unlock()
	must(t, os.RemoveAll(b.config.Dir))
	eventually(t, "an append succeeds", func() bool {
		_, err := b.Append(deadline(t), nil)
		return err == nil
	})
	want = append(want, write(t, b, 1)...)
	if !has(b, RecordsLost) {
		t.Errorf("health: %v", b.Health())
	}
	b.problems.mu.Lock()
	b.problems.lostAt = b.problems.lostAt.Add(-lossShownFor)
	b.problems.mu.Unlock()
	if has(b, RecordsLost) {
		t.Errorf("health a day later: %v", b.Health())
	}
	expectLog(t, restart(t, b), want)
}

func BenchmarkAppendToDelivery(bench *testing.B) {
	b := start(bench, Config{})
	delivered := make(chan struct{}, 1)
	go func() { _ = b.Follow(context.Background(), 0, func([]Record) { delivered <- struct{}{} }) }()
	data := make([]byte, 200)
	for bench.Loop() {
		_, err := b.Append(context.Background(), data)
		must(bench, err)
		<-delivered
	}
}
