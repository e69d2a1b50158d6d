package ledger

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"rel/internal/notice"
	"rel/internal/supervisor"
	"rel/internal/supervisor/backbone"
)

func TestAFailedSnapshotIsTriedAgainWhileTheLogIsBusy(t *testing.T) {
	s := newSite(t)
	obstacle := filepath.Join(s.dir, "backbone", "log", s.log.Cluster().ID, "snapshots")
	must(t, os.WriteFile(obstacle, nil, 0o600))
	l, _, _ := s.start()
	failing := func() bool {
		return slices.ContainsFunc(s.log.Health(), func(p backbone.Problem) bool { return p.Code == backbone.SnapshotFailed })
	}
	const pace = snapshotQuiet / 50
	must(t, l.Report(s.ctx, supervisor.Tick{}))
	for !failing() {
		if !notice.Pause(s.ctx, pace) {
			t.Fatal("no snapshot has failed")
		}
	}

	must(t, os.Remove(obstacle))
	for events := 0; failing(); events++ {
		if events == snapshotEvents/2 {
			t.Fatalf("the problem stands after %d events", events)
		}
		must(t, l.Report(s.ctx, supervisor.Tick{}))
		time.Sleep(pace) // Neither a quiet spell nor the number of events calls for a snapshot.
	}
}
